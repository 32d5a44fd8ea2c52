// Pipes and terminals are often shared with other processes, and so is their O_NONBLOCK. It is
// never changed: each attempt asks not to block with RWF_NOWAIT.

#include "uk/syscalls/internal/stream.h"

#include <sys/stat.h>

#include <algorithm>
#include <climits>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

using Hint = Descriptor::Hint;

// For a descriptor without RWF_NOWAIT, such as a terminal or a named pipe. Another process may use
// up its readiness, so the call itself is made where blocking does no harm.
long TransferIfReady(Call& call, bool reads, std::span<const iovec> pieces) {
  const auto transfer = [&] {
    return Sys(reads ? SYS_readv : SYS_writev, call.fd(), pieces.data(), pieces.size());
  };
  if (!call.Blocks()) return transfer();
  const auto offloaded = [&] { return Offload(transfer); };
  if (reads) return IfReady(call, POLLIN, offloaded);

  // Readiness promises room for PIPE_BUF bytes and no more. Up to that size a write stays whole.
  std::size_t size = 0;
  std::size_t count = 0;
  while (count < pieces.size() && (size += pieces[count].iov_len) <= PIPE_BUF) ++count;
  iovec part{};
  if (count < pieces.size() && size == pieces[count].iov_len) {
    part = {pieces[count].iov_base, PIPE_BUF};
    pieces = {&part, 1};
  } else {
    pieces = pieces.first(count);
  }
  return IfReady(call, POLLOUT, offloaded);
}

long TransferStep(Call& call, bool reads, std::span<const iovec> pieces) {
  return call.Perform([&] {
    const long size = TransferWithoutWaiting(call.fd(), reads, pieces, kFilePosition);
    return size == -EOPNOTSUPP ? TransferIfReady(call, reads, pieces) : size;
  });
}

ssize_t WriteStream(Call& call, std::span<const iovec> data) {
  Pieces pieces(data);
  while (true) {
    const long size = TransferStep(call, /*reads=*/false, pieces.next());
    if (size <= 0) return ToPosix(pieces.moved(), size);
    if (!pieces.Advance(size)) return static_cast<ssize_t>(pieces.moved());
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
  return reads ? ToPosix(TransferStep(call, reads, pieces)) : WriteStream(call, pieces);
}

ssize_t Transfer(int fd, bool reads, std::span<const iovec> pieces, Deadline deadline) {
  const Operation& operation = reads ? kRead : kWrite;
  if (Descriptor* known = Descriptor::Find(fd);
      known != nullptr &&
      (known->epoch() != 0 || known->hint.load(std::memory_order_relaxed) != Hint::kNone)) {
    const int saved_errno = errno;
    Call call({fd}, operation, deadline);
    const ssize_t result = TransferOnSocket(call, reads, pieces);
    if (result >= 0 || errno != ENOTSOCK) return result;
    errno = saved_errno;
    ForgetHint(fd);
  }
  Call call({fd}, operation, deadline);
  return TransferByKind(call, reads, pieces);
}

}  // namespace

ssize_t ReadAny(int fd, std::span<const iovec> pieces, Deadline deadline) {
  return Transfer(fd, /*reads=*/true, pieces, deadline);
}

ssize_t WriteAny(int fd, std::span<const iovec> pieces, Deadline deadline) {
  return Transfer(fd, /*reads=*/false, pieces, deadline);
}

ssize_t WriteWithin(Call& call, std::span<const iovec> pieces) {
  return TransferByKind(call, /*reads=*/false, pieces);
}

}  // namespace uk::internal
