// A lock whose wait, unlike that of a Mutex, ends on cancellation and signals. It is not a
// Semaphore of one permit, because that would be handed to a waiter that may be unable to run.

#ifndef UK_SYNC_INTERNAL_CANCELLABLE_LOCK_H_
#define UK_SYNC_INTERNAL_CANCELLABLE_LOCK_H_

#include "uk/sync/deadline.h"
#include "uk/sync/internal/lock_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk::internal {

class CancellableLock {
 public:
  // The caller holds it if this returns kOk.
  [[nodiscard]] WaitStatus Acquire(Deadline deadline);
  void Release();

 private:
  Deadline BarredUntil() UK_REQUIRES(lock_) {
    return held_ ? Deadline::Never() : waiters_.ReservedUntil();
  }
  WaitStatus AwaitTurn(Deadline deadline, WakeList& woken) UK_REQUIRES(lock_);

  SpinLock lock_;
  bool held_ UK_GUARDED_BY(lock_) = false;
  LockQueue waiters_;
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_CANCELLABLE_LOCK_H_
