// Shorthand for tests of calls that wait and may fail.

#ifndef UK_SYSCALLS_TESTING_SHORTHAND_H_
#define UK_SYSCALLS_TESTING_SHORTHAND_H_

#include "uk/context/thread_errno.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"

namespace uk::test {

inline constexpr absl::Duration kBrief = absl::Milliseconds(1);

// errno, if the call has failed.
inline int ErrorOf(long result) { return result == -1 ? errno : 0; }

// Calls `function` on a new thread, most likely once the caller has begun to wait.
template <typename Function>
auto Soon(Function function) {
  return Spawn([function] {
    Sleep(kBrief);
    function();
  });
}

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_SHORTHAND_H_
