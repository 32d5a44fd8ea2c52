#include "uk/reactor/internal/sys.h"

#include <poll.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>

namespace uk::internal {

void SynchronizeIoForSanitizer() {
  static std::atomic<unsigned> transfers{0};
  transfers.fetch_add(1, std::memory_order_acq_rel);
}

// Never inlined, so that no caller keeps the address of errno across a switch.
[[gnu::noinline]] long SysWords(long number, long a, long b, long c, long d, long e, long f) {
  const int saved = errno;
  const long result = syscall(number, a, b, c, d, e, f);
  if (result != -1) return result;
  const int error = errno;
  errno = saved;
  return -error;
}

int EventsNow(int fd, int events) {
  pollfd item{.fd = fd, .events = static_cast<short>(events)};
  while (Sys(SYS_poll, &item, 1, 0) == -EINTR) {
  }
  return item.revents;
}

}  // namespace uk::internal
