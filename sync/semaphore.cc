#include "uk/sync/semaphore.h"

#include "uk/sync/internal/simulator.h"

namespace uk {

WaitStatus Semaphore::Acquire(Deadline deadline) {
  internal::SchedulePoint();
  const WaitStatus status = internal::Parker::Current().BeginCall(deadline);
  if (status != WaitStatus::kOk) return status;
  lock_.lock();
  if (permits_ > 0) {
    --permits_;
    lock_.unlock();
    return WaitStatus::kOk;
  }
  return waiters_.UnlockAndWait(lock_, {.what = "semaphore", .object = this, .deadline = deadline});
}

// A permit goes straight to a waiter, so that a newcomer cannot take it first.
void Semaphore::Release(std::size_t permits) {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  permits_ += permits;
  internal::CheckedCount(permits | permits_, "a Semaphore's number of permits");
  for (; permits_ > 0; --permits_) {
    internal::Waiter* waiter = waiters_.ClaimFirst();
    if (waiter == nullptr) break;
    woken.Add(*waiter);
  }
}

}  // namespace uk
