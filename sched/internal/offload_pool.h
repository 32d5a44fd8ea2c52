// The bounded pool of kernel threads behind Offload.

#ifndef UK_SCHED_INTERNAL_OFFLOAD_POOL_H_
#define UK_SCHED_INTERNAL_OFFLOAD_POOL_H_

#include <condition_variable>
#include <cstddef>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/thread/task.h"
#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk::internal {

class KernelThread;

// Each rethrows what the task throws. The first is never cancelled.
void RunOffloaded(Task& task);
WaitStatus RunOffloaded(std::unique_ptr<Task> task, Deadline deadline);

class OffloadPool {
 public:
  struct Job;

  // Its threads move to `cpus`, unless there are none.
  OffloadPool(int max_threads, std::vector<int> cpus);
  ~OffloadPool();

  // Queues `job` and waits for it.
  WaitStatus Run(const std::shared_ptr<Job>& job, bool cancellable, Deadline deadline);

  // Waits for the jobs that have begun, and ends the threads.
  void Stop();

  bool IsOwnKernelThread() const;

 private:
  void Work();
  bool EnsureWorker();

  const std::size_t max_threads_;
  const std::vector<int> cpus_;
  KernelMutex mutex_;
  KernelCondition work_;
  std::list<std::shared_ptr<Job>> queue_;
  std::vector<std::unique_ptr<KernelThread>> threads_;
  std::size_t running_ = 0;
  bool stopping_ = false;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_OFFLOAD_POOL_H_
