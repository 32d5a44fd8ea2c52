#include "uk/reactor/internal/backends/kernel_io.h"

#include <poll.h>

#include <atomic>
#include <cerrno>

namespace uk::internal {

void SynchronizeIoForSanitizer() {
  static std::atomic<unsigned> transfers{0};
  transfers.fetch_add(1, std::memory_order_acq_rel);
}

int EventsNow(int fd, int events) {
  pollfd item{.fd = fd, .events = static_cast<short>(events)};
  while (Sys(SYS_poll, &item, 1, 0) == -EINTR) {
  }
  return item.revents;
}

}  // namespace uk::internal
