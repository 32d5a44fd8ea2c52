#include "uk/sync/internal/cancellable_lock.h"

#include "uk/sync/internal/simulator.h"

namespace uk::internal {

WaitStatus CancellableLock::Acquire(Deadline deadline) {
  SchedulePoint();
  WaitStatus status = Parker::Current().BeginCall(deadline);
  if (status != WaitStatus::kOk) return status;
  {
    WakeList woken;
    const LockGuard guard(lock_);
    if (BarredUntil() != Deadline::Past()) status = AwaitTurn(deadline, woken);
    if (status == WaitStatus::kOk) held_ = true;
  }
  if (deadline == Deadline::Past() && (status != WaitStatus::kOk || !waiters_.empty())) {
    NoteContendedTry();
  }
  return status;
}

WaitStatus CancellableLock::AwaitTurn(Deadline deadline,
                                      WakeList& woken) UK_NO_THREAD_SAFETY_ANALYSIS {
  LockWaiter waiter("lock", this, deadline, /*interruptible=*/true);
  WaitStatus status = WaitStatus::kOk;
  for (Deadline barred;
       status == WaitStatus::kOk && (barred = BarredUntil()) != Deadline::Past();) {
    if (deadline.HasPassed()) {
      status = WaitStatus::kTimedOut;
      break;
    }
    status = waiters_.UnlockAndPark(lock_, waiter, barred);
    // The time that has run out may be only that of a doze.
    if (status == WaitStatus::kTimedOut) status = Parker::Current().CheckCancelled();
    lock_.lock();
  }
  waiters_.Leave(waiter);
  if (status != WaitStatus::kOk && !held_) waiters_.Alert(woken);
  return status;
}

void CancellableLock::Release() {
  SchedulePoint();
  WakeList woken;
  const LockGuard guard(lock_);
  held_ = false;
  waiters_.OfferIfStarved(woken);
}

}  // namespace uk::internal
