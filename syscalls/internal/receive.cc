// Receive and ReceiveMessage, of message.h.

#include <sys/ioctl.h>

#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/socket_facts.h"

namespace uk::internal {
namespace {

// A protocol that has no urgent data or no error queue ignores the flag for it.
bool NeverWaits(int fd, int flags) {
  if ((flags & MSG_DONTWAIT) != 0 || ((flags & MSG_OOB) != 0 && IsStream(fd))) return true;
  return (flags & MSG_ERRQUEUE) != 0 && !IsUnix(fd) && FamilyOf(fd) != AF_NETLINK;
}

// Whether a message lacked room for descriptors, and not for what a socket option adds to each.
bool DropsDescriptors(int fd, const msghdr& message) {
  constexpr int kPassPidfd = 76;  // Linux 6.5.
  return (message.msg_flags & MSG_CTRUNC) != 0 && IsUnix(fd) &&
         SocketOption(fd, SO_PASSCRED) <= 0 && SocketOption(fd, SO_PASSSEC) <= 0 &&
         SocketOption(fd, kPassPidfd) <= 0;
}

bool PassesDescriptors(int fd, msghdr& message) {
  for (cmsghdr* part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS) return true;
  }
  return DropsDescriptors(fd, message);
}

// Whether urgent data comes next.
bool IsAtMark(int fd) {
  int at_mark = 0;
  return Sys(SYS_ioctl, fd, SIOCATMARK, &at_mark) == 0 && at_mark != 0;
}

// MSG_PEEK with MSG_WAITALL. The socket is readable all along, so there is no event to wait for.
ssize_t PeekAtAll(Call& call, const msghdr& message, int flags, long seen) {
  const std::span<const iovec> pieces(message.msg_iov, message.msg_iovlen);
  msghdr again = MessageOf(pieces);
  call.DoNotPoll();
  const long last = call.Perform([&]() -> long {
    const int events = EventsNow(call.fd(), POLLRDHUP | POLLPRI);
    const bool ended = events != 0 && (events != POLLPRI || !IsAtMark(call.fd()));
    const long size = Sys(SYS_recvmsg, call.fd(), &again, flags | MSG_DONTWAIT);
    if (size < 0) return size;
    seen = size;
    return ended || !Pieces(pieces).Advance(size) ? 0 : -EAGAIN;
  });
  return ToPosix(seen, last);
}

// An attempt that gives 0 at the urgent mark, and in place of the error of a TCP reset, which
// receiving would clear.
long ReceiveMore(int fd, msghdr& message, int flags) {
  const int events = EventsNow(fd, POLLIN | POLLPRI);
  if (events != 0 && IsAtMark(fd)) return 0;
  if ((events & POLLIN) == 0) return -EAGAIN;
  int queued = 0;
  if (events == (POLLIN | POLLERR | POLLHUP) && Sys(SYS_ioctl, fd, FIONREAD, &queued) == 0 &&
      queued == 0 && !IsUnix(fd)) {
    return 0;
  }
  return Sys(SYS_recvmsg, fd, &message, flags | MSG_DONTWAIT);
}

// The rest of MSG_WAITALL or of a low-water mark, after a first step that got `size` bytes. As in
// the kernel, passed descriptors and the urgent mark end it, and a reset is left for the next call.
ssize_t ReceiveRest(Call& call, msghdr& message, std::size_t control_size, int flags, long size) {
  Pieces pieces({message.msg_iov, message.msg_iovlen});
  if (!pieces.Advance(size) || PassesDescriptors(call.fd(), message) || !IsStream(call.fd()))
    return size;
  // A Unix socket shows what it has, and waits for no more.
  if ((flags & MSG_PEEK) != 0)
    return IsUnix(call.fd()) ? size : PeekAtAll(call, message, flags, size);
  const std::size_t enough = (flags & MSG_WAITALL) != 0 ? SIZE_MAX : call.low_water();
  call.WakeForUrgentData();
  do {
    msghdr step = MessageOf(pieces.next());
    step.msg_control = message.msg_control;
    step.msg_controllen = control_size;
    size = call.Perform([&] { return ReceiveMore(call.fd(), step, flags); });
    if (size <= 0) return ToPosix(pieces.moved(), size);
    message.msg_flags |= step.msg_flags;
    if (step.msg_controllen != 0) message.msg_controllen = step.msg_controllen;
  } while (pieces.Advance(size) && pieces.moved() < enough &&
           !PassesDescriptors(call.fd(), message));
  return static_cast<ssize_t>(pieces.moved());
}

}  // namespace

ssize_t Receive(Call& call, void* buffer, std::size_t size, int flags) {
  if (call.error() != 0) return ToPosix(call.error());
  if ((flags & ~kRingFlags) != 0) {
    const iovec piece{buffer, size};
    msghdr message = MessageOf({&piece, 1});
    return ReceiveMessage(call, message, flags);
  }
  IoRequest request{.op = IoRequest::Op::kRecv,
                    .flags = static_cast<std::uint32_t>(flags),
                    .address = buffer,
                    .length = RingLength(size)};
  Descriptor& descriptor = call.descriptor();
  const bool tracks = call.owned() && descriptor.is_tcp() && call.thread() != nullptr;
  if (tracks && descriptor.emptied_by.load(std::memory_order_relaxed) == call.thread()) {
    call.ExpectEmpty();
    request.attempted = true;
  }
  const long result = call.Perform(
      [&] { return Sys(SYS_recvfrom, call.fd(), buffer, size, flags | MSG_DONTWAIT, 0, 0); },
      &request);
  NoteReceived(descriptor, call.thread(), tracks && flags == 0 ? result : 0, request.length);
  if (result > 0 && result < call.low_water()) [[unlikely]] {
    const iovec piece{buffer, size};
    msghdr message = MessageOf({&piece, 1});
    return ReceiveRest(call, message, 0, flags, result);
  }
  return ToPosix(result);
}

ssize_t ReceiveMessage(Call& call, msghdr& message, int flags) {
  if (call.error() != 0) return ToPosix(call.error());
  const bool never_waits = NeverWaits(call.fd(), flags);
  if (never_waits) call.DoNotWait();
  const std::size_t control_size = message.msg_controllen;
  long last = 0;
  const long size = call.Perform(
      [&] { return last = Sys(SYS_recvmsg, call.fd(), &message, flags | MSG_DONTWAIT); });
  if (size == 0 && last != 0) {
    // The socket is shut down, and the kernel has filled nothing in.
    message.msg_controllen = message.msg_namelen = 0;
    message.msg_flags = flags & MSG_CMSG_CLOEXEC;
  }
  const bool wants_more =
      size > 0 && ((flags & MSG_WAITALL) != 0 || size < call.low_water()) && !never_waits;
  const ssize_t result =
      wants_more ? ReceiveRest(call, message, control_size, flags, size) : ToPosix(size);
  call.descriptor().emptied_by.store(nullptr, std::memory_order_relaxed);
  return result;
}

}  // namespace uk::internal
