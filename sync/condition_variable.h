// Waits for a condition that a mutex guards, between any threads.
//
//   std::unique_lock lock(mutex);
//   if (ready.Wait(lock, [&] { return !jobs.empty(); }, absl::Seconds(1)) == uk::WaitStatus::kOk) {
//     ...
//   }
//
// There are no spurious wake-ups, and a waiter that times out or is cancelled never swallows a
// notification. It may be destroyed once every waiter has been notified.

#ifndef UK_SYNC_CONDITION_VARIABLE_H_
#define UK_SYNC_CONDITION_VARIABLE_H_

#include <concepts>
#include <mutex>

#include "uk/sync/deadline.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/mutex.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {

class ConditionVariable {
 public:
  constexpr ConditionVariable() = default;
  ~ConditionVariable() { waiters_.Abandon(lock_); }

  // Releases the mutex, which the caller must hold, and waits. It holds the mutex again on return,
  // whatever the status. A RecursiveMutex is released at every depth and restored.
  WaitStatus Wait(Mutex& mutex, Deadline deadline = Deadline::Never()) UK_REQUIRES(mutex);
  WaitStatus Wait(RecursiveMutex& mutex, Deadline deadline = Deadline::Never()) UK_REQUIRES(mutex);

  template <typename AnyMutex>
  WaitStatus Wait(std::unique_lock<AnyMutex>& lock,
                  Deadline deadline = Deadline::Never()) UK_NO_THREAD_SAFETY_ANALYSIS {
    return Wait(*lock.mutex(), deadline);
  }

  // Waits until `ready()`. Returns kOk exactly if it is true on return.
  template <typename Lock, std::predicate Predicate>
  WaitStatus Wait(Lock& lock, Predicate ready,
                  Deadline deadline = Deadline::Never()) UK_NO_THREAD_SAFETY_ANALYSIS {
    WaitStatus status = WaitStatus::kOk;
    while (!ready()) {
      if (status != WaitStatus::kOk) return status;
      status = Wait(lock, deadline);
    }
    // A signal that has not ended this wait must end the next.
    if (status == WaitStatus::kInterrupted) internal::Parker::Current().Interrupt();
    return WaitStatus::kOk;
  }

  // Wakes the thread that has waited longest, or all of them. The caller need not hold the mutex.
  void NotifyOne();
  void NotifyAll();

 private:
  SpinLock lock_;
  internal::WaitQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_CONDITION_VARIABLE_H_
