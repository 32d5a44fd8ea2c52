#include "uk/syscalls/internal/owned_fd.h"

#include <fcntl.h>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/result.h"

// ThreadSanitizer's close, which interposition does not replace.
extern "C" [[gnu::weak]] int __interceptor_close(int fd);

namespace uk::internal {
namespace {

// ThreadSanitizer keeps a record of each descriptor that libc makes. If it missed the close, it
// would take the number's reuse on another thread for a race.
long CloseNumber(int fd) {
  if constexpr (kThreadSanitizer) {
    if (__interceptor_close != nullptr) {
      const int saved = errno;
      const long result = __interceptor_close(fd) == 0 ? 0 : -errno;
      errno = saved;
      return result;
    }
  }
  return Sys(SYS_close, fd);
}

}  // namespace

OwnedFd::OwnedFd(int number, SocketTraits traits) {
  if (Descriptor* descriptor = Descriptor::FindOrAdd(number)) {
    fd_.store({number, descriptor->Own(traits)}, std::memory_order_relaxed);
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

int OwnedFd::Show() const {
  const Fd fd = get();
  if (Descriptor* descriptor = Descriptor::Find(fd.number)) descriptor->Show(fd);
  return fd.number;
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
  return ToPosix<int>(RetireFd(fd, {Parting::kRelease}, [&] {
    const long flags = Sys(SYS_fcntl, fd.number, F_GETFL);
    if (flags < 0) return flags;
    Sys(SYS_fcntl, fd.number, F_SETFL, flags & ~O_NONBLOCK);
    return long{fd.number};
  }));
}

int CloseFd(Fd fd) {
  if (fd.epoch == 0 && IsRuntimeFd(fd.number)) return ToPosix<int>(-EBADF);
  const long result = RetireFd(fd, {Parting::kClose}, [&] { return CloseNumber(fd.number); });
  return ToPosix<int>(result == -EINTR ? 0 : result);  // Linux has closed it all the same.
}

}  // namespace uk::internal
