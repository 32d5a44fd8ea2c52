#include "uk/syscalls/internal/message.h"

#include <sys/ioctl.h>

#include <algorithm>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/fast_open.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk::internal {
namespace {

// Flags that mean the same in a ring.
constexpr int kRingFlags = MSG_NOSIGNAL | MSG_MORE | MSG_PEEK | MSG_TRUNC | MSG_EOR;
constexpr int kNeverWaitToReceive = MSG_DONTWAIT | MSG_OOB | MSG_ERRQUEUE;

std::uint32_t RingLength(std::size_t size) {
  return static_cast<std::uint32_t>(std::min(size, kMaxTransfer));
}

bool IsStream(int fd) {
  int type = 0;
  socklen_t size = sizeof type;
  return Sys(SYS_getsockopt, fd, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_STREAM;
}

bool PassesDescriptors(msghdr& message) {
  for (cmsghdr* part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS) return true;
  }
  return false;
}

// MSG_PEEK with MSG_WAITALL. The socket is readable all along, so there is no event to wait for.
ssize_t PeekAtAll(Call& call, const msghdr& message, int flags, long seen) {
  const std::span<const iovec> pieces(message.msg_iov, message.msg_iovlen);
  msghdr again = MessageOf(pieces);
  call.DoNotPoll();
  const long last = call.Perform([&]() -> long {
    const bool ended = EventsNow(call.fd(), POLLRDHUP) != 0;
    const long size = Sys(SYS_recvmsg, call.fd(), &again, flags | MSG_DONTWAIT);
    if (size < 0) return size;
    seen = size;
    return ended || !Pieces(pieces).Advance(size) ? 0 : -EAGAIN;
  });
  return ToPosix(seen, last);
}

// An attempt that gives 0 at the urgent mark, and in place of the error of a reset, which receiving
// would clear.
long ReceiveMore(int fd, msghdr& message, int flags) {
  const int events = EventsNow(fd, POLLIN | POLLPRI);
  int at_mark = 0;
  if (events != 0 && Sys(SYS_ioctl, fd, SIOCATMARK, &at_mark) == 0 && at_mark != 0) return 0;
  if ((events & POLLIN) == 0) return -EAGAIN;
  int queued = 0;
  if (events == (POLLIN | POLLERR | POLLHUP) && Sys(SYS_ioctl, fd, FIONREAD, &queued) == 0 &&
      queued == 0) {
    return 0;
  }
  return Sys(SYS_recvmsg, fd, &message, flags | MSG_DONTWAIT);
}

// The rest of MSG_WAITALL, after a first step that got `size` bytes. As in the kernel, passed
// descriptors and the urgent mark end it, and a reset is left for the next call.
ssize_t ReceiveRest(Call& call, msghdr& message, std::size_t control_size, int flags, long size) {
  Pieces pieces({message.msg_iov, message.msg_iovlen});
  if (!pieces.Advance(size) || PassesDescriptors(message) || !IsStream(call.fd())) return size;
  if ((flags & MSG_PEEK) != 0) return PeekAtAll(call, message, flags, size);
  call.WakeForUrgentData();
  do {
    msghdr step = MessageOf(pieces.next());
    step.msg_control = message.msg_control;
    step.msg_controllen = control_size;
    size = call.Perform([&] { return ReceiveMore(call.fd(), step, flags); });
    if (size <= 0) return ToPosix(pieces.moved(), size);
    message.msg_flags |= step.msg_flags;
    if (step.msg_controllen != 0) message.msg_controllen = step.msg_controllen;
  } while (pieces.Advance(size) && !PassesDescriptors(message));
  return static_cast<ssize_t>(pieces.moved());
}

// Only a send on a stream may wait in a ring. On a Unix datagram socket the kernel uses up the
// bytes before it finds that there is no room, and its second try would send an empty datagram.
long SendStep(Call& call, const msghdr& message, int flags, bool is_stream) {
  const bool simple = message.msg_iovlen == 1 && message.msg_name == nullptr;
  const bool has_control = message.msg_controllen != 0;
  const auto attempt = [&] {
    return simple && !has_control ? Sys(SYS_sendto, call.fd(), message.msg_iov->iov_base,
                                        message.msg_iov->iov_len, flags | MSG_DONTWAIT, nullptr, 0)
                                  : Sys(SYS_sendmsg, call.fd(), &message, flags | MSG_DONTWAIT);
  };
  if (has_control || (flags & ~kRingFlags) != 0) return call.Perform(attempt);
  IoRequest request{
      .op = simple ? IoRequest::Op::kSend : IoRequest::Op::kSendMsg,
      .flags = static_cast<std::uint32_t>(flags | MSG_NOSIGNAL | (is_stream ? 0 : MSG_DONTWAIT)),
      .address = simple ? message.msg_iov->iov_base : &message,
      .length = simple ? RingLength(message.msg_iov->iov_len) : 1};
  const long result = call.Perform(attempt, &request);
  // A ring never raises SIGPIPE.
  if (result == -EPIPE && request.result == -EPIPE && (flags & MSG_NOSIGNAL) == 0) attempt();
  return result;
}

// The kernel's own TCP send leaves a reset for the next call if it has sent something. Had this one
// cleared the error, the next would raise SIGPIPE.
long SendSparingError(Call& call, const msghdr& message, int flags) {
  return call.Perform([&]() -> long {
    if (EventsNow(call.fd(), 0) == (POLLERR | POLLHUP) && IsTcp(call.fd())) return -EPIPE;
    return Sys(SYS_sendmsg, call.fd(), &message, flags | MSG_DONTWAIT);
  });
}

// What is left after a first step, which only a stream can cut short.
ssize_t SendRest(Call& call, Pieces& pieces, int flags) {
  // The kernel raises no signal once it has sent something. It gives a call one notification of
  // MSG_ZEROCOPY, so the rest is copied.
  flags = (flags | MSG_NOSIGNAL) & ~(MSG_ZEROCOPY | MSG_FASTOPEN);
  while (true) {
    const msghdr step = MessageOf(pieces.next());
    const long size = call.owned() ? SendStep(call, step, flags, /*is_stream=*/true)
                                   : SendSparingError(call, step, flags);
    if (size < 0) return ToPosix(pieces.moved(), size);
    if (!pieces.Advance(size)) return static_cast<ssize_t>(pieces.moved());
  }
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
  // On TCP, a short read means that the next attempt would find nothing.
  std::atomic<const void*>& emptied_by = call.descriptor().emptied_by;
  const bool tracks = call.owned() && call.descriptor().is_tcp() && call.thread() != nullptr;
  if (tracks && emptied_by.load(std::memory_order_relaxed) == call.thread()) {
    call.ExpectEmpty();
    request.attempted = true;
  }
  const long result = call.Perform(
      [&] { return Sys(SYS_recvfrom, call.fd(), buffer, size, flags | MSG_DONTWAIT, 0, 0); },
      &request);
  const bool emptied = tracks && flags == 0 && result > 0 && result < request.length;
  emptied_by.store(emptied ? call.thread() : nullptr, std::memory_order_relaxed);
  return ToPosix(result);
}

ssize_t ReceiveMessage(Call& call, msghdr& message, int flags) {
  if (call.error() != 0) return ToPosix(call.error());
  if ((flags & kNeverWaitToReceive) != 0) call.DoNotWait();
  const std::size_t control_size = message.msg_controllen;
  long last = 0;
  const long size = call.Perform(
      [&] { return last = Sys(SYS_recvmsg, call.fd(), &message, flags | MSG_DONTWAIT); });
  if (size == 0 && last != 0) {
    // The socket is shut down, and the kernel has filled nothing in.
    message.msg_controllen = message.msg_namelen = message.msg_flags = 0;
  }
  const bool wants_more = size > 0 && (flags & (MSG_WAITALL | kNeverWaitToReceive)) == MSG_WAITALL;
  const ssize_t result =
      wants_more ? ReceiveRest(call, message, control_size, flags, size) : ToPosix(size);
  call.descriptor().emptied_by.store(nullptr, std::memory_order_relaxed);
  return result;
}

ssize_t SendMessage(Call& call, const msghdr& message, int flags) {
  if ((flags & MSG_DONTWAIT) != 0) call.DoNotWait();
  // Poll knows whether a Unix datagram's receiver has room only if the socket is connected.
  if (message.msg_name != nullptr && message.msg_namelen >= sizeof(sa_family_t) &&
      static_cast<const sockaddr*>(message.msg_name)->sa_family == AF_UNIX) {
    call.DoNotPoll();
  }
  // More pieces than one system call takes would make more than one datagram.
  if (message.msg_iovlen > IOV_MAX && call.error() == 0 && !IsStream(call.fd())) {
    return ToPosix(-EMSGSIZE);
  }
  Pieces pieces({message.msg_iov, message.msg_iovlen});
  msghdr step = message;
  step.msg_iovlen = pieces.next().size();
  long size = SendStep(call, step, flags, call.owned() && call.descriptor().is_tcp());
  if (MayHaveConnected(call, flags, size)) [[unlikely]] {
    if (const std::optional<ssize_t> result = AwaitHandshake(call, size)) return *result;
    if (size < 0) size = SendStep(call, step, flags & ~MSG_FASTOPEN, /*is_stream=*/true);
  }
  if (size < 0) return ToPosix(size);
  return pieces.Advance(size) ? SendRest(call, pieces, flags) : size;
}

}  // namespace uk::internal
