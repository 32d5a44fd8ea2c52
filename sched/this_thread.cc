#include "uk/sched/this_thread.h"

#include <bit>

#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/thread/thread_table.h"

namespace uk {

WaitStatus Sleep(Deadline deadline) {
  internal::Parker& parker = internal::Parker::Current();
  if (const WaitStatus status = parker.BeginCall(); status != WaitStatus::kOk) return status;
  if (deadline == Deadline::Past()) {
    Yield();
    return WaitStatus::kOk;
  }
  const internal::Wait wait{.what = "sleep", .deadline = deadline};
  parker.Arm(wait);
  const WaitStatus status = parker.Park(wait);
  if (status != WaitStatus::kTimedOut) return status;
  return !parker.in_cancel_scope() || deadline.HasPassed() ? WaitStatus::kOk : status;
}

ThreadRef CurrentThread() {
  internal::Thread* thread = internal::ThisThread();
  return thread != nullptr ? internal::ThreadSlot::Of(*thread).Ref() : ThreadRef();
}

int CurrentCpuVp() {
  const internal::CpuVp* vp = internal::ThisCpuVp();
  return vp != nullptr ? vp->index() : -1;
}

std::string_view ThreadName() {
  const internal::Thread* thread = internal::ThisThread();
  return thread != nullptr ? thread->given_name() : "";
}

void SetThreadName(std::string_view name) {
  internal::Thread* thread = internal::ThisThread();
  if (thread == nullptr) return;
  const LockGuard lock(internal::ThreadSlot::Of(*thread).lock);
  thread->Rename(name);
}

std::span<std::byte> CurrentStack() {
  const internal::Thread* thread = internal::ThisThread();
  return thread != nullptr ? thread->stack : internal::StackOfKernelThread();
}

int TakeSignal() {
  internal::Thread* thread = internal::ThisThread();
  if (thread == nullptr) return 0;
  const LockGuard lock(internal::ThreadSlot::Of(*thread).lock);
  if (thread->signals == 0) return 0;
  const int signal = std::countr_zero(thread->signals) + 1;
  thread->signals &= thread->signals - 1;
  // The wait that ended stood for all of them, so those that are left must end another.
  thread->signals == 0 ? thread->ClearInterrupt() : thread->Interrupt();
  return signal;
}

}  // namespace uk
