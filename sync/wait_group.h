// Waits for a number of tasks to finish.
//
//   uk::WaitGroup pending(jobs.size());
//   pending.Done();  // Each job, on any thread.
//   pending.Wait();
//
// It may be reused, and destroyed as soon as its last Wait has returned.

#ifndef UK_SYNC_WAIT_GROUP_H_
#define UK_SYNC_WAIT_GROUP_H_

#include <cstddef>

#include "uk/sync/deadline.h"
#include "uk/sync/internal/count.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {

class WaitGroup {
 public:
  constexpr explicit WaitGroup(std::size_t tasks = 0)
      : tasks_(internal::CheckedCount(tasks, "a WaitGroup's number of tasks")) {}
  ~WaitGroup() { waiters_.Abandon(lock_); }

  // Call it before starting the tasks, not from within them.
  void Add(std::size_t tasks = 1);

  // Finishing more tasks than were added ends the process with a message.
  void Done();

  // Waits until no task is left. Cancellable: the tasks may then still be running.
  WaitStatus Wait(Deadline deadline = Deadline::Never());

 private:
  SpinLock lock_;
  std::size_t tasks_ UK_GUARDED_BY(lock_);
  internal::WaitQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_WAIT_GROUP_H_
