// Every I/O call that can wait, on descriptors that make it wait.

#ifndef UK_SYSCALLS_TESTING_STUCK_CALLS_H_
#define UK_SYSCALLS_TESTING_STUCK_CALLS_H_

#include <functional>
#include <string>
#include <vector>

#include "uk/syscalls/testing/ends.h"

namespace uk::test {

struct StuckCall {
  std::string name;
  std::function<Ends()> make;
  // Moves one byte or connection on `near`. Returns 1, or minus the error.
  std::function<long(Ends&, Deadline)> call;
  // Lets one call go on, and returns whether the calls so far have moved nothing. Empty if that
  // would take the kernel a second.
  std::function<bool(Ends&)> release;
  // The kernel has no event for it, so it tries at intervals.
  bool retries = false;
};

std::vector<StuckCall> StuckCalls();

// The result of a POSIX-shaped call, or minus the error.
inline long OrError(long result) { return result < 0 ? -errno : result; }

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_STUCK_CALLS_H_
