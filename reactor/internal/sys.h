// System calls that bypass libc's names, so that interposition never sees the runtime's own.

#ifndef UK_REACTOR_INTERNAL_SYS_H_
#define UK_REACTOR_INTERNAL_SYS_H_

#include <sys/syscall.h>

#include <cstddef>
#include <type_traits>

#include "uk/arch/internal/sanitizers.h"

namespace uk::internal {

// ThreadSanitizer cannot see that a raw write happens before the read that gets its bytes. Calling
// this before and after each transfer tells it so, and otherwise does nothing.
void SynchronizeIoForSanitizer();
inline void NoteIo() {
  if constexpr (kThreadSanitizer) SynchronizeIoForSanitizer();
}

long SysWords(long number, long a = 0, long b = 0, long c = 0, long d = 0, long e = 0, long f = 0);

template <typename T>
long ToWord(T value) {
  if constexpr (std::is_pointer_v<T> || std::is_null_pointer_v<T>) {
    return reinterpret_cast<long>(value);
  } else {
    return static_cast<long>(value);
  }
}

// Returns the result, or minus the error. It leaves errno alone.
template <typename... Arguments>
long Sys(long number, Arguments... arguments) {
  return SysWords(number, ToWord(arguments)...);
}

// Linux 5.11.
inline constexpr long kEpollPwait2 = 441;

// Which of `events` hold for `fd` now, with POLLERR, POLLHUP and POLLNVAL.
int EventsNow(int fd, int events);

// The size of the kernel's signal mask, which is smaller than sigset_t.
inline constexpr std::size_t kKernelSigsetSize = 8;

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_SYS_H_
