#include "uk/arch/internal/sys.h"

#include <unistd.h>

#include <cerrno>

namespace uk::internal {

// Never inlined, so that no caller keeps the address of errno across a switch.
[[gnu::noinline]] long SysWords(long number, long a, long b, long c, long d, long e, long f) {
  const int saved = errno;
  const long result = syscall(number, a, b, c, d, e, f);
  if (result != -1) return result;
  const int error = errno;
  errno = saved;
  return -error;
}

}  // namespace uk::internal
