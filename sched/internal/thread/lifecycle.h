// Creating, resuming, joining and releasing threads: what the public templates and the C API call.

#ifndef UK_SCHED_INTERNAL_THREAD_LIFECYCLE_H_
#define UK_SCHED_INTERNAL_THREAD_LIFECYCLE_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "uk/sched/internal/thread/task.h"
#include "uk/sched/thread_options.h"
#include "uk/sched/thread_ref.h"
#include "uk/sync/wait_status.h"

namespace uk::internal {

class SchedulerCore;
struct ThreadSlot;

enum class ThreadKind {
  kJoin,    // Released by its joiner.
  kDetach,  // Released through the garbage queue.
};

// A null `scheduler` means that of `options.set`, or else the caller's.
absl::StatusOr<ThreadRef> CreateThread(SchedulerCore* scheduler, const ThreadOptions& options,
                                       ThreadKind kind, TaskMaker make_task);

// For a creator that must know more than CreateThread returns, or sooner.
class CreationObserver {
 public:
  // The thread exists, and cannot run before this has returned. It must not suspend.
  virtual void Created(ThreadRef thread) = 0;
  // How the wait at `max_threads` failed. kClosed means that Shutdown ended it.
  virtual void NotAdmitted(WaitStatus why) = 0;

 protected:
  ~CreationObserver() = default;
};

absl::StatusOr<ThreadRef> CreateObservedThread(const ThreadOptions& options, ThreadKind kind,
                                               TaskMaker make_task, CreationObserver& observer);

// False if the thread is not suspended. With `run` false it ends without calling its function.
bool ResumeThread(ThreadSlot& slot, std::uint64_t id, bool run = true);

// Waits for the end without joining. Only for the thread's owner.
WaitStatus AwaitEnd(ThreadRef thread, Deadline deadline);

// 0, EINVAL if the thread is already detached or joined, or EBUSY if another is in AwaitEnd.
int DetachThread(ThreadRef thread);
// What JoinHandle::Detach does.
void DetachOrDie(ThreadRef thread);

// Joins a thread, gives access to how it ended, and then releases it.
class Joined {
 public:
  explicit Joined(ThreadRef thread, Deadline deadline = Deadline::Never());
  Joined(const Joined&) = delete;
  Joined& operator=(const Joined&) = delete;
  // Ends the process if an exception escaped the thread and was not rethrown.
  ~Joined();

  // 0 on success. EINVAL: detached or joined already. EDEADLK: the caller itself. ESRCH: a thread
  // of the process that forked this one. ECANCELED: it ended without having been resumed. EBUSY:
  // another thread is in AwaitEnd. ETIMEDOUT: it had not ended by the deadline, and stays joinable.
  int error() const { return error_; }

  // Rethrows what escaped the thread. Ends the process if there was an error().
  template <typename Result>
  Result TakeResult() {
    return static_cast<TaskWithResult<Result>&>(task_ != nullptr ? *task_ : Fail()).TakeResult();
  }

 private:
  [[noreturn]] Task& Fail();

  ThreadSlot* slot_ = nullptr;
  Task* task_ = nullptr;  // Null unless it has a result.
  int error_ = 0;
};

// What dropping a join handle does.
void JoinAndDiscard(ThreadRef thread);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_LIFECYCLE_H_
