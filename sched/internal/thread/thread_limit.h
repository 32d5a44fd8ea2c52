// The bound on live threads, at which a creator waits for one to end.
//
// A creator is *stuck* while it waits and will not free a place by itself. That is so of one of the
// scheduler's own threads that waits without a deadline, and of any creator from outside, which
// counts as a live thread but holds no place. Shutdown must not wait for those.

#ifndef UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_
#define UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_

#include <atomic>
#include <cstddef>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

class Thread;

// Not a Semaphore, whose operations a simulation may reschedule: the dispatcher releases this.
class ThreadLimit {
 public:
  explicit ThreadLimit(std::size_t max_threads) : max_threads_(max_threads), free_(max_threads) {}

  bool bounded() const { return max_threads_ != 0; }

  // Takes a place if it returns kOk. kClosed is RefuseOne's doing. `own` is the caller if that is
  // one of the scheduler's threads. `on_stuck` is called once the caller counts as stuck.
  WaitStatus Acquire(Deadline deadline, const Thread* own, absl::FunctionRef<void()> on_stuck);
  void Release();

  // What Spawn reports for a failure of Acquire.
  absl::Status Explain(WaitStatus failure) const;

  // May include creators that have been woken, and have yet to run.
  std::size_t stuck() const { return stuck_.load(); }
  // Calls `condition`, during which no creator starts to wait or gets a place. True if that holds,
  // and stuck() was exact.
  bool HoldsWhileStuck(absl::FunctionRef<bool()> condition);

  // Ends the wait of one stuck thread of the scheduler's own. False if there is none.
  bool RefuseOne();

 private:
  void UnlockAndWake(const Waiter& waiter) UK_RELEASE(lock_);

  const std::size_t max_threads_;
  SpinLock lock_;
  std::size_t free_ UK_GUARDED_BY(lock_);
  std::atomic<std::size_t> stuck_{0};  // Written under `lock_`.
  WaitQueue creators_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_
