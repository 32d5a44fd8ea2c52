#include "uk/sync/barrier.h"

#include "uk/sync/internal/simulator.h"

// A deadline may claim a waiter just as the last thread arrives, and a claim cannot be taken back.
// So the claims do not decide who passes. A waiter counts until it has withdrawn under the lock,
// and if its round is complete before that, it passes whatever woke it.

namespace uk {

Barrier::Result Barrier::Wait(Deadline deadline) {
  internal::SchedulePoint();
  const WaitStatus status = internal::Parker::Current().BeginCall(deadline);
  if (status != WaitStatus::kOk) return {.status = status, .serial = false};
  internal::WakeList woken;
  lock_.lock();
  if (arrived_ + 1 < threads_) return {.status = UnlockAndAwaitRest(deadline), .serial = false};
  arrived_ = 0;
  for (internal::Waiter* waiter = waiters_.front(); waiter != nullptr; waiter = waiter->next) {
    *static_cast<bool*>(waiter->data) = true;
  }
  waiters_.ClaimAll(woken);
  lock_.unlock();
  return {.status = WaitStatus::kOk, .serial = true};
}

WaitStatus Barrier::UnlockAndAwaitRest(Deadline deadline) {
  const internal::Wait wait{.what = "barrier", .object = this, .deadline = deadline};
  if (deadline == Deadline::Past()) return waiters_.UnlockAndWait(lock_, wait);  // Fails at once.
  bool complete = false;
  internal::Waiter waiter{.parker = &internal::Parker::Current(), .data = &complete};
  waiter.parker->Arm(wait);
  waiters_.PushBack(waiter);
  ++arrived_;
  lock_.unlock();
  const WaitStatus status = waiter.parker->Park(wait);

  // As WaitQueue::Withdraw. If the waker was first, the barrier may be gone.
  internal::Waiter::State queued = internal::Waiter::kQueued;
  if (!waiter.claimed() &&
      waiter.state.compare_exchange_strong(queued, internal::Waiter::kLeaving)) {
    const LockGuard lock(lock_);
    waiters_.Remove(waiter);
    if (!complete) --arrived_;
  }
  if (!complete) return status;
  // A signal that has not ended this wait must end the next.
  if (status == WaitStatus::kInterrupted) waiter.parker->Interrupt();
  return WaitStatus::kOk;
}

}  // namespace uk
