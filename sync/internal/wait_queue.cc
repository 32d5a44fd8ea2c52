#include "uk/sync/internal/wait_queue.h"

#include <utility>

#include "uk/sync/internal/backoff.h"

namespace uk::internal {

void WaitQueue::Drop(Waiter& waiter) {
  Waiter* const previous = waiter.previous;
  Waiter* const next = waiter.next;
  Waiter::State queued = Waiter::kQueued;
  if (waiter.state.compare_exchange_strong(queued, Waiter::kDropped)) Join(previous, next);
}

void WaitQueue::Abandon(SpinLock& lock) {
  // One that is leaving is running, on another kernel thread, and about to take the lock.
  for (Backoff backoff;; backoff.Wait()) {
    const LockGuard guard(lock);
    for (Waiter* waiter = front(); waiter != nullptr;) Drop(*std::exchange(waiter, waiter->next));
    if (empty()) return;
  }
}

}  // namespace uk::internal
