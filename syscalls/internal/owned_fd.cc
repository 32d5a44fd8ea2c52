#include "uk/syscalls/internal/owned_fd.h"

#include <fcntl.h>

#include "uk/reactor/internal/sys.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {

OwnedFd::OwnedFd(int number, bool is_tcp) {
  if (Descriptor* descriptor = Descriptor::FindOrAdd(number)) {
    fd_.store({number, descriptor->Own(is_tcp)}, std::memory_order_relaxed);
  } else {
    Sys(SYS_close, number);
    errno = ENOMEM;
  }
}

OwnedFd& OwnedFd::operator=(OwnedFd&& other) noexcept {
  const Fd taken = other.Take();
  CloseQuietly();
  fd_.store(taken, std::memory_order_relaxed);
  return *this;
}

int OwnedFd::Close() { return CloseFd(Take()); }

void OwnedFd::CloseQuietly() {
  if (get().number < 0) return;
  const int saved = errno;
  Close();
  errno = saved;
}

int OwnedFd::Release() {
  const Fd fd = Take();
  return ToPosix<int>(RetireFd(fd, [&] {
    const long flags = Sys(SYS_fcntl, fd.number, F_GETFL);
    if (flags < 0) return flags;
    Sys(SYS_fcntl, fd.number, F_SETFL, flags & ~O_NONBLOCK);
    return long{fd.number};
  }));
}

int CloseFd(Fd fd) {
  const long result = RetireFd(fd, [&] { return Sys(SYS_close, fd.number); });
  return ToPosix<int>(result == -EINTR ? 0 : result);  // Linux has closed it all the same.
}

}  // namespace uk::internal
