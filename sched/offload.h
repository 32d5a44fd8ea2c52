// Runs a function that blocks or computes for long on a kernel thread, so that only its caller
// waits.
//
//   std::string hash = uk::Offload([&] { return Bcrypt(password); });
//
// The pool belongs to the caller's scheduler and has at most `offload_threads` threads; further
// calls queue. The caller gets the function's result or exception, and its errno. Called on a
// kernel thread, or if the pool cannot start even one thread, the function just runs in place.
//
// The function runs with its caller's floating-point modes, such as the rounding mode. A change
// that it makes to them ends when it returns.

#ifndef UK_SCHED_OFFLOAD_H_
#define UK_SCHED_OFFLOAD_H_

#include <memory>
#include <utility>

#include "uk/sched/internal/offload_pool.h"
#include "uk/sched/internal/thread/task.h"
#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk {

// Never cancelled, so `function` may refer to the caller's variables.
template <typename Function>
internal::ResultOf<Function> Offload(Function&& function) {
  static_assert(!internal::kRests<Function>, "only a user thread can rest");
  internal::TaskFor<std::decay_t<Function>> task(std::in_place, std::forward<Function>(function));
  internal::RunOffloaded(task);
  return task.TakeResult();
}

// Like Offload, but cancellation or `deadline` ends the wait. The function is then dropped if it
// has not begun, and otherwise runs to its end unwatched. So it must own all that it uses, and
// leave its result in something shared, such as a std::shared_ptr that it captures.
template <typename Function>
WaitStatus OffloadCancellable(Function&& function, Deadline deadline = Deadline::Never()) {
  static_assert(std::is_void_v<internal::ResultOf<Function>>, "the result would be dropped");
  static_assert(!internal::kRests<Function>, "only a user thread can rest");
  return internal::RunOffloaded(std::make_unique<internal::TaskFor<std::decay_t<Function>>>(
                                    std::in_place, std::forward<Function>(function)),
                                deadline);
}

}  // namespace uk

#endif  // UK_SCHED_OFFLOAD_H_
