// System calls that bypass libc's names, so that interposition never sees the runtime's own.
// The caller takes the numbers from <sys/syscall.h>.

#ifndef UK_ARCH_INTERNAL_SYS_H_
#define UK_ARCH_INTERNAL_SYS_H_

#include <cstddef>
#include <type_traits>

#include "uk/arch/platform.h"

namespace uk::internal {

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

// The number of a call that is newer than some systems' headers: Linux 5.11.
inline constexpr long kEpollPwait2 = 441;

// The size of the kernel's signal mask, which is smaller than sigset_t.
inline constexpr std::size_t kKernelSigsetSize = 8;

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_SYS_H_
