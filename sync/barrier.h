// Holds a number of threads until all have arrived, round after round.
//
//   uk::Barrier step_done(workers);
//   const auto [status, serial] = step_done.Wait();  // Each worker, after each step.
//   if (status != uk::WaitStatus::kOk) return;
//   if (serial) Report();
//
// A round lets all of its threads through or none: one whose wait fails has not arrived, and the
// others go on waiting for it, or for another in its place.
//
// It may be destroyed as soon as any Wait of its last round has returned kOk.

#ifndef UK_SYNC_BARRIER_H_
#define UK_SYNC_BARRIER_H_

#include <cstddef>

#include "uk/arch/internal/interface.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/count.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {

class Barrier {
 public:
  struct Result {
    WaitStatus status;
    bool serial;  // True for one thread of each round: the last to arrive.
  };

  // Zero threads ends the process with a message.
  constexpr explicit Barrier(std::size_t threads)
      : threads_(internal::CheckedCount(threads, "a Barrier's number of threads")) {
    if (threads == 0) internal::Fatal("a Barrier needs at least one thread");
  }
  ~Barrier() { waiters_.Abandon(lock_); }

  // Cancellable. With Deadline::Past() it succeeds only for the last thread of a round.
  Result Wait(Deadline deadline = Deadline::Never());

  // How many threads have arrived in this round. Another thread may change that at any moment.
  std::size_t waiting() const {
    const LockGuard lock(lock_);
    return arrived_;
  }

 private:
  WaitStatus UnlockAndAwaitRest(Deadline deadline) UK_RELEASE(lock_);

  const std::size_t threads_;
  mutable SpinLock lock_;
  std::size_t arrived_ UK_GUARDED_BY(lock_) = 0;
  internal::WaitQueue waiters_;  // A waiter's data is a bool: whether its round is complete.
};

}  // namespace uk

#endif  // UK_SYNC_BARRIER_H_
