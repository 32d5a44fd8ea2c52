// From the internal convention, a result or minus the error, to that of POSIX.

#ifndef UK_SYSCALLS_INTERNAL_RESULT_H_
#define UK_SYSCALLS_INTERNAL_RESULT_H_

#include <sys/types.h>

#include <cstddef>

#include "uk/context/thread_errno.h"

namespace uk::internal {

// The most that Linux moves in one call.
inline constexpr std::size_t kMaxTransfer = 0x7ffff000;

template <typename Result = ssize_t>
Result ToPosix(long result) {
  if (result >= 0) [[likely]] {
    return static_cast<Result>(result);
  }
  errno = static_cast<int>(-result);
  return -1;
}

// For a transfer that had `moved` some bytes before its `last` step.
inline ssize_t ToPosix(std::size_t moved, long last) {
  const ssize_t result = ToPosix(last);
  return moved == 0 ? result : static_cast<ssize_t>(moved) + (result > 0 ? result : 0);
}

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_RESULT_H_
