#include "uk/sched/internal/base/kernel_thread.h"

#include <cstring>
#include <mutex>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/urgent_signal.h"

namespace uk::internal {

absl::StatusOr<std::unique_ptr<KernelThread>> KernelThread::Start(std::string name,
                                                                  std::function<void()> body) {
  std::unique_ptr<KernelThread> thread(new KernelThread);
  thread->name_ = std::move(name);
  thread->body_ = std::move(body);
  const int error = pthread_create(
      &thread->handle_, nullptr,
      [](void* argument) -> void* {
        const KernelThread& self = *static_cast<KernelThread*>(argument);
        pthread_setname_np(pthread_self(), self.name_.c_str());
        self.body_();
        return nullptr;
      },
      thread.get());
  if (error != 0) {
    return absl::ResourceExhaustedError(absl::StrCat("cannot start the kernel thread of ",
                                                     thread->name_, ": ", std::strerror(error)));
  }
  thread->started_ = true;
  return thread;
}

void KernelThread::InterruptSystemCall() const { InterruptByUrgentSignal(handle_); }

KernelThread::~KernelThread() {
  // Under this, an interposed join does not suspend the caller, which may be unable to switch.
  KernelMutex blocking;
  const std::lock_guard lock(blocking);
  if (started_) pthread_join(handle_, nullptr);
}

}  // namespace uk::internal
