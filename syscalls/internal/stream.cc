// Pipes and terminals are often shared with other processes, and so is their O_NONBLOCK. It is
// never changed: each attempt asks not to block with RWF_NOWAIT, and device.h serves those that
// lack it.

#include "uk/syscalls/internal/stream.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/device.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

using Hint = Descriptor::Hint;

// /dev/null, /dev/zero, /dev/full and /dev/urandom. With RWF_NOWAIT, a read of those may stop
// early.
bool NeverWaits(const struct stat& status) {
  constexpr unsigned kMemoryDevices = 1;
  const unsigned which = minor(status.st_rdev);
  return S_ISCHR(status.st_mode) && major(status.st_rdev) == kMemoryDevices &&
         (which == 3 || which == 5 || which == 7 || which == 9);
}

// A log may have been sent to /dev/null, so a write counts as one to a file.
long TransferInPlace(int fd, bool reads, std::span<const iovec> pieces) {
  const int error = reads ? BeginStep() : BeginFileStep(/*only_reads=*/false);
  return error != 0 ? error : PlainTransfer(fd, reads, pieces);
}

// Without bytes, preadv2 and pwritev2 do not ask the driver, which may have an error to give.
long TryWithoutWaiting(int fd, bool reads, std::span<const iovec> pieces) {
  return SizeOf(pieces) == 0 ? -EOPNOTSUPP
                             : TransferWithoutWaiting(fd, reads, pieces, kFilePosition);
}

long ReadStream(Call& call, const struct stat& status, std::span<const iovec> buffers) {
  return call.Perform([&] {
    const long size = TryWithoutWaiting(call.fd(), /*reads=*/true, buffers);
    return size == -EOPNOTSUPP ? TryToReadDevice(call, status, buffers) : size;
  });
}

ssize_t WriteStream(Call& call, std::span<const iovec> data) {
  Pieces pieces(data);
  DeviceWriter device(call);
  while (true) {
    const long size = call.Perform([&] {
      const long written = TryWithoutWaiting(call.fd(), /*reads=*/false, pieces.next());
      return written == -EOPNOTSUPP ? device.TryToWrite(pieces.next()) : written;
    });
    if (size <= 0) return ToPosix(pieces.moved(), size);
    if (!pieces.Advance(size)) return static_cast<ssize_t>(pieces.moved());
    if (device.finished()) return ToPosix(pieces.moved(), call.cut_short());
  }
}

ssize_t TransferOnSocket(Call& call, bool reads, std::span<const iovec> pieces) {
  msghdr message = MessageOf(pieces);
  if (!reads) return SendMessage(call, message, 0);
  return pieces.size() == 1 ? Receive(call, pieces[0].iov_base, pieces[0].iov_len, 0)
                            : ReceiveMessage(call, message, 0);
}

ssize_t TransferByKind(Call& call, bool reads, std::span<const iovec> pieces) {
  const int fd = call.fd();
  struct stat status {};
  const long error = call.error() != 0 ? call.error() : Sys(SYS_fstat, fd, &status);
  if (error != 0) return ToPosix(error);
  if (S_ISSOCK(status.st_mode)) {
    Hint none = Hint::kNone;
    call.descriptor().hint.compare_exchange_strong(none, Hint::kSocket, std::memory_order_relaxed);
    return TransferOnSocket(call, reads, pieces);
  }
  if (S_ISREG(status.st_mode) || S_ISBLK(status.st_mode) || S_ISDIR(status.st_mode)) {
    return reads ? ReadFile(fd, pieces, kFilePosition) : WriteFile(fd, pieces, kFilePosition);
  }
  if (NeverWaits(status) || (S_ISFIFO(status.st_mode) && SizeOf(pieces) == 0)) {
    return ToPosix(TransferInPlace(fd, reads, pieces));
  }
  return reads ? ToPosix(ReadStream(call, status, pieces)) : WriteStream(call, pieces);
}

// After a call that took `fd` for a socket has failed. One that was refused has not found out.
bool WasNoSocket(const Call& call) {
  if (call.owned() || (errno != ECANCELED && errno != ETIMEDOUT)) return errno == ENOTSOCK;
  const mode_t type = TypeOf(call.fd());
  return type != 0 && type != S_IFSOCK;
}

ssize_t Transfer(int fd, bool reads, std::span<const iovec> pieces, Deadline deadline) {
  const Operation& operation = reads ? kRead : kWrite;
  if (Descriptor* known = Descriptor::Find(fd);
      known != nullptr &&
      (known->epoch() != 0 || known->hint.load(std::memory_order_relaxed) != Hint::kNone)) {
    const int saved_errno = errno;
    Call call({fd}, operation, deadline);
    const ssize_t result = TransferOnSocket(call, reads, pieces);
    if (result >= 0 || !WasNoSocket(call)) return result;
    errno = saved_errno;
    ForgetHint(fd);
  }
  Call call({fd}, operation, deadline);
  return TransferByKind(call, reads, pieces);
}

}  // namespace

ssize_t ReadAny(int fd, std::span<const iovec> pieces, Deadline deadline) {
  if (pieces.size() == 1 && pieces[0].iov_len == 0) {
    // A read of nothing can wait only on a device or an anonymous inode, but a recv would.
    const mode_t type = TypeOf(fd);
    if (type != S_IFCHR && type != 0) return ToPosix(PlainTransfer(fd, /*reads=*/true, pieces));
  }
  return Transfer(fd, /*reads=*/true, pieces, deadline);
}

ssize_t WriteAny(int fd, std::span<const iovec> pieces, Deadline deadline) {
  return Transfer(fd, /*reads=*/false, pieces, deadline);
}

}  // namespace uk::internal
