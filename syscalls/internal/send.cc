// SendMessage, of message.h.

#include <climits>
#include <optional>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/fast_open.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/socket_facts.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk::internal {
namespace {

bool IsOneBuffer(const msghdr& message) {
  return message.msg_iovlen == 1 && message.msg_name == nullptr && message.msg_controllen == 0;
}

long SendNow(int fd, const msghdr& message, int flags) {
  return IsOneBuffer(message) ? Sys(SYS_sendto, fd, message.msg_iov->iov_base,
                                    message.msg_iov->iov_len, flags | MSG_DONTWAIT, nullptr, 0)
                              : Sys(SYS_sendmsg, fd, &message, flags | MSG_DONTWAIT);
}

// An attempt after a wait. If the peer has gone meanwhile, a send that had been asleep on a Unix
// socket would take the socket's error, and would raise no SIGPIPE.
long SendAfterWait(int fd, const msghdr& message, int flags) {
  const long result = SendNow(fd, message, flags | MSG_NOSIGNAL);
  if (result != -EPIPE) return result;
  if (!IsUnix(fd)) return SendNow(fd, message, flags);
  const int error = SocketOption(fd, SO_ERROR);
  return error > 0 ? -error : result;
}

// Only a send on TCP may wait in a ring. On a Unix datagram socket the kernel uses up the
// bytes before it finds that there is no room, and its second try would send an empty datagram.
long SendStep(Call& call, const msghdr& message, int flags) {
  const bool is_tcp = call.owned() && call.descriptor().is_tcp();
  const bool simple = IsOneBuffer(message);
  IoRequest request{
      .op = simple ? IoRequest::Op::kSend : IoRequest::Op::kSendMsg,
      .flags = static_cast<std::uint32_t>(flags | MSG_NOSIGNAL | (is_tcp ? 0 : MSG_DONTWAIT)),
      .address = simple ? message.msg_iov->iov_base : &message,
      .length = simple ? RingLength(message.msg_iov->iov_len) : 1};
  long last = 0;
  const auto attempt = [&] {
    const bool has_waited = !call.owned() && (last == -EAGAIN || request.result == -EAGAIN);
    return last = has_waited ? SendAfterWait(call.fd(), message, flags)
                             : SendNow(call.fd(), message, flags);
  };
  const bool fits_ring = message.msg_controllen == 0 && (flags & ~kRingFlags) == 0;
  const long result = call.Perform(attempt, fits_ring ? &request : nullptr);
  // A ring never raises SIGPIPE.
  if (result == -EPIPE && request.result == -EPIPE && (flags & MSG_NOSIGNAL) == 0) attempt();
  return result;
}

// The kernel's own TCP send leaves a reset for the next call if it has sent something. Had this one
// cleared the error, the next would raise SIGPIPE.
long SendSparingError(Call& call, const msghdr& message, int flags) {
  return call.Perform([&]() -> long {
    if (EventsNow(call.fd(), 0) == (POLLERR | POLLHUP) && IsTcp(call.fd())) return -EPIPE;
    return SendAfterWait(call.fd(), message, flags);
  });
}

// What is left after a first step, which only a stream can cut short.
ssize_t SendRest(Call& call, Pieces& pieces, int flags) {
  // The kernel raises no signal once it has sent something. It gives a call one notification of
  // MSG_ZEROCOPY, so the rest is copied.
  flags = (flags | MSG_NOSIGNAL) & ~(MSG_ZEROCOPY | MSG_FASTOPEN);
  while (true) {
    const msghdr step = MessageOf(pieces.next());
    const long size =
        call.owned() ? SendStep(call, step, flags) : SendSparingError(call, step, flags);
    if (size < 0) return ToPosix(pieces.moved(), size);
    if (!pieces.Advance(size)) return static_cast<ssize_t>(pieces.moved());
  }
}

}  // namespace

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
  long size = SendStep(call, step, flags);
  if (MayHaveConnected(call, flags, size)) [[unlikely]] {
    if (const std::optional<ssize_t> result = AwaitHandshake(call, size)) return *result;
    if (size < 0) size = SendStep(call, step, flags & ~MSG_FASTOPEN);
  }
  if (size < 0) return ToPosix(size);
  return pieces.Advance(size) ? SendRest(call, pieces, flags) : size;
}

}  // namespace uk::internal
