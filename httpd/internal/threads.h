// Threads of either kind, so that the rest of httpd is the same on user and on kernel threads.

#ifndef UK_HTTPD_INTERNAL_THREADS_H_
#define UK_HTTPD_INTERNAL_THREADS_H_

#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "absl/status/status.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"

namespace uk::http::internal {

enum class ThreadKind { kUser, kKernel };

inline ThreadKind CallerKind() {
  return CurrentCpuVp() < 0 ? ThreadKind::kKernel : ThreadKind::kUser;
}

// `options` apply to a user thread only.
template <typename Function>
absl::Status StartDetached(ThreadKind kind, const ThreadOptions& options, Function&& function) {
  if (kind == ThreadKind::kUser) {
    return SpawnDetached(options, std::forward<Function>(function)).status();
  }
  try {
    std::thread(std::forward<Function>(function)).detach();
    return absl::OkStatus();
  } catch (const std::system_error& error) {
    return absl::ResourceExhaustedError("cannot create a kernel thread: " + error.code().message());
  }
}

// Cancels a block of code from another thread: before, while or after it runs.
class Canceller {
 public:
  // The block.
  class Scope {
   public:
    explicit Scope(Canceller& canceller, Deadline deadline = {});
    ~Scope();

   private:
    Canceller& canceller_;
    CancelScope scope_;
  };

  void Cancel();

 private:
  Mutex mutex_;
  CancelScope* scope_ UK_GUARDED_BY(mutex_) = nullptr;
  bool cancelled_ UK_GUARDED_BY(mutex_) = false;
};

// A thread that works beside its owner and does not outlive it. Declare it after what it uses.
class Companion {
 public:
  ~Companion() { Stop(); }

  // At most once.
  absl::Status Start(ThreadKind kind, const ThreadOptions& options, std::function<void()> function);

  // Waits, cancellably, for the function to return.
  WaitStatus Wait(Deadline deadline) { return ended_.Wait(deadline); }

  // Cancels the function and waits for it, if it was started.
  void Stop();

 private:
  bool started_ = false;
  Canceller canceller_;
  Event ended_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_THREADS_H_
