#include "uk/httpd/internal/threads.h"

namespace uk::http::internal {

Canceller::Scope::Scope(Canceller& canceller, Deadline deadline)
    : canceller_(canceller), scope_(deadline) {
  const LockGuard lock(canceller_.mutex_);
  canceller_.scope_ = &scope_;
  if (canceller_.cancelled_) scope_.Cancel();
}

Canceller::Scope::~Scope() {
  const LockGuard lock(canceller_.mutex_);
  canceller_.scope_ = nullptr;
}

void Canceller::Cancel() {
  const LockGuard lock(mutex_);
  cancelled_ = true;
  if (scope_ != nullptr) scope_->Cancel();
}

absl::Status Companion::Start(ThreadKind kind, const ThreadOptions& options,
                              std::function<void()> function) {
  absl::Status status = StartDetached(kind, options, [this, function = std::move(function)] {
    {
      const Canceller::Scope scope(canceller_);
      function();
    }
    ended_.Set();
  });
  started_ = status.ok();
  return status;
}

void Companion::Stop() {
  if (!std::exchange(started_, false)) return;
  canceller_.Cancel();
  const CancelScope uncancelled(CancelScope::Shielded{});
  while (ended_.Wait() != WaitStatus::kOk) {
  }
}

}  // namespace uk::http::internal
