// User threads.
//
//   absl::StatusOr<uk::JoinHandle<int>> thread = uk::Spawn([] { return 6 * 7; });
//   if (!thread.ok()) return thread.status();
//   int answer = thread->Join();
//
// Threads are cooperative: one runs until it yields or makes a call that could wait. Creating one
// does not switch to it.

#ifndef UK_SCHED_THREAD_H_
#define UK_SCHED_THREAD_H_

#include <cerrno>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sched/rest.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread_options.h"
#include "uk/sched/thread_ref.h"

namespace uk {

template <typename Result>
class JoinHandle;

namespace internal {
template <typename Function>
absl::StatusOr<JoinHandle<ResultOf<Function>>> SpawnIn(SchedulerCore* scheduler,
                                                       const ThreadOptions& options,
                                                       ThreadKind kind, Function&& function);
}  // namespace internal

// Owns a thread and its result. Use it from one thread at a time, user or kernel; give others a
// ThreadRef. It may outlive its scheduler.
template <typename Result = void>
class JoinHandle {
 public:
  JoinHandle() = default;
  JoinHandle(JoinHandle&& other) noexcept : thread_(std::exchange(other.thread_, {})) {}
  // Joins the thread that it held, as the destructor does.
  JoinHandle& operator=(JoinHandle other) noexcept {
    std::swap(thread_, other.thread_);
    return *this;
  }

  // Joins the thread if that is still to do. One that was never resumed ends without running.
  ~JoinHandle() {
    if (thread_) internal::JoinAndDiscard(thread_);
  }

  // Waits for the thread and returns its result, or rethrows the exception that escaped it. This is
  // never cancelled. Joining twice, or oneself, ends the process with a message.
  Result Join() { return internal::Joined(std::exchange(thread_, {})).TakeResult<Result>(); }

  // Join, unless `deadline` passes first. The result is a std::optional<Result>, or a bool in place
  // of void. If that is empty or false the thread stays joinable. This too is never cancelled.
  [[nodiscard]] auto TryJoin(Deadline deadline) {
    internal::Joined joined(thread_, deadline);
    const bool ended = joined.error() != ETIMEDOUT;
    if (ended) thread_ = {};
    if constexpr (std::is_void_v<Result>) {
      if (ended) joined.TakeResult<void>();
      return ended;
    } else {
      return ended ? std::optional<Result>(std::in_place, joined.TakeResult<Result>())
                   : std::optional<Result>();
    }
  }

  // Waits for the thread to end, cancellably, and leaves it joinable. kOk if it is not joinable.
  WaitStatus Wait(Deadline deadline = Deadline::Never()) const {
    return internal::AwaitEnd(thread_, deadline);
  }

  // Lets the thread release itself. An exception that escapes it then ends the process, as does
  // detaching a handle that is not joinable.
  void Detach() { internal::DetachOrDie(std::exchange(thread_, {})); }

  bool joinable() const { return static_cast<bool>(thread_); }

  // A name for the thread that outlives the handle, and short forms for two of its uses.
  ThreadRef ref() const { return thread_; }
  absl::Status Resume() const { return thread_.Resume(); }
  void Cancel() const { thread_.Cancel(); }

 private:
  template <typename Function>
  friend absl::StatusOr<JoinHandle<internal::ResultOf<Function>>> internal::SpawnIn(
      internal::SchedulerCore*, const ThreadOptions&, internal::ThreadKind, Function&&);

  explicit JoinHandle(ThreadRef thread) : thread_(thread) {}

  ThreadRef thread_;
};

template <typename Function>
absl::StatusOr<JoinHandle<internal::ResultOf<Function>>> internal::SpawnIn(
    SchedulerCore* scheduler, const ThreadOptions& options, ThreadKind kind, Function&& function) {
  const absl::StatusOr<ThreadRef> thread =
      CreateThread(scheduler, options, kind, TaskMaker::For(std::forward<Function>(function)));
  if (!thread.ok()) return thread.status();
  return JoinHandle<ResultOf<Function>>(*thread);
}

// Creates a thread that calls `function()`, again and again if it rests (see rest.h). A kernel
// thread must name a set in the options, or use Scheduler::Spawn. The errors are ResourceExhausted
// (no stack, or `max_threads`), InvalidArgument (the options), Cancelled (while waiting for
// admission) and FailedPrecondition (no scheduler, or see Scheduler::Shutdown). On an error
// `function` has not been moved from.
//
// The thread may run before the handle is returned. So it must not read the variable that receives
// that, unless it is created suspended: CurrentThread() names it from the start.
template <typename Function>
auto Spawn(const ThreadOptions& options, Function&& function) {
  return internal::SpawnIn(nullptr, options, internal::ThreadKind::kJoin,
                           std::forward<Function>(function));
}

template <typename Function>
auto Spawn(Function&& function) {
  return Spawn({}, std::forward<Function>(function));
}

// The same for a thread that nobody joins.
template <typename Function>
absl::StatusOr<ThreadRef> SpawnDetached(const ThreadOptions& options, Function&& function) {
  return internal::CreateThread(nullptr, options, internal::ThreadKind::kDetach,
                                internal::TaskMaker::For(std::forward<Function>(function)));
}

template <typename Function>
absl::StatusOr<ThreadRef> SpawnDetached(Function&& function) {
  return SpawnDetached({}, std::forward<Function>(function));
}

}  // namespace uk

#endif  // UK_SCHED_THREAD_H_
