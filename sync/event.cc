#include "uk/sync/event.h"

#include "uk/sync/internal/simulator.h"

namespace uk {

void Event::Set() {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  set_.store(true, std::memory_order_release);
  waiters_.ClaimAll(woken);
}

void Event::Reset() {
  internal::SchedulePoint();
  const LockGuard lock(lock_);
  set_.store(false, std::memory_order_relaxed);
}

WaitStatus Event::Wait(Deadline deadline) {
  internal::SchedulePoint();
  const WaitStatus status = internal::Parker::Current().BeginCall(deadline);
  if (status != WaitStatus::kOk || is_set()) return status;
  lock_.lock();
  if (is_set()) {
    lock_.unlock();
    return WaitStatus::kOk;
  }
  return waiters_.UnlockAndWait(lock_, {.what = "event", .object = this, .deadline = deadline});
}

}  // namespace uk
