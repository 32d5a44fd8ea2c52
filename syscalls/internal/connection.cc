#include "uk/syscalls/internal/connection.h"

#include <fcntl.h>

#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"

namespace uk::internal {
namespace {

constexpr Operation kConnectUnix{"connect", POLLOUT, kNetVp, &Spin::connect, EAGAIN};

bool IsListening(int fd) {
  int listening = 0;
  socklen_t size = sizeof listening;
  return Sys(SYS_getsockopt, fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &size) == 0 &&
         listening != 0;
}

// An accept that waits in a ring is the only one woken for a connection, which its cancellation
// would then strand. So it is withdrawn at once, and the waiting is left to a poll.
long AcceptInRing(int fd, sockaddr* peer, socklen_t* peer_size, int flags) {
  return RunInRing(
      {.op = IoRequest::Op::kAccept,
       .fd = fd,
       .flags = static_cast<std::uint32_t>(flags),
       .address = peer,
       .offset = reinterpret_cast<std::uintptr_t>(peer_size)},
      kNetVp, {.what = "accept", .fd = fd, .interruptible = false, .deadline = Deadline::Past()});
}

}  // namespace

long AcceptOn(Fd fd, sockaddr* peer, socklen_t* peer_size, int flags, Deadline deadline) {
  Call call(fd, kAccept, deadline);
  if (call.error() != 0) return call.error();
  const auto accept = [&] { return Sys(SYS_accept4, fd.number, peer, peer_size, flags); };
  const bool fails_at_once = (flags & ~(SOCK_CLOEXEC | SOCK_NONBLOCK)) != 0;
  // accept4 has no flag against blocking, and a listener's O_NONBLOCK is shared with other
  // processes.
  const bool would_block =
      !call.owned() && call.Blocks() && !fails_at_once && IsListening(fd.number);
  if (would_block) call.LetAttemptsSuspend();
  const long result = call.Perform([&] {
    if (!would_block) return accept();
    // A try does not switch as a rule. But every process that rests on a listener is woken for each
    // connection, so there it would often lose the race, and block.
    if (RingServes(kNetVp) && (deadline != Deadline::Past() || call.thread()->TakesTurns())) {
      // It must not take the connection that a try in IfReady has just seen.
      Descriptor& listener = call.descriptor();
      ++listener.accepts_in_ring;
      const long accepted = listener.readiness_taken[0].load()
                                ? -EAGAIN
                                : AcceptInRing(fd.number, peer, peer_size, flags);
      --listener.accepts_in_ring;
      return accepted;
    }
    return IfReady(call, POLLIN, accept);
  });
  if (result >= 0) ForgetHint(static_cast<int>(result));
  return result;
}

// Calling connect again is what tells how a connection in progress has ended.
long ConnectTo(Fd fd, const sockaddr* peer, socklen_t peer_size, Deadline deadline) {
  const bool is_unix =
      peer != nullptr && peer_size >= sizeof(sa_family_t) && peer->sa_family == AF_UNIX;
  Call call(fd, is_unix ? kConnectUnix : kConnect, deadline);
  if (call.error() != 0) return call.error();
  const long flags = call.owned() ? O_NONBLOCK : Sys(SYS_fcntl, fd.number, F_GETFL);
  if (flags < 0) return flags;
  const bool blocking = (flags & O_NONBLOCK) == 0;
  if (!blocking && !call.owned()) {
    const int error = BeginStep();
    return error != 0 ? error : Sys(SYS_connect, fd.number, peer, peer_size);
  }
  if (is_unix) call.DoNotPoll();  // No event says that its listener's backlog has room.

  bool begun = false;
  bool out_of_resources = false;
  const long result = call.Perform([&]() -> long {
    if (blocking) Sys(SYS_fcntl, fd.number, F_SETFL, flags | O_NONBLOCK);
    const long outcome = Sys(SYS_connect, fd.number, peer, peer_size);
    if (blocking) Sys(SYS_fcntl, fd.number, F_SETFL, flags);
    if (outcome == -EINPROGRESS || outcome == -EALREADY) {
      begun = true;
      return -EAGAIN;
    }
    out_of_resources = outcome == -EAGAIN && !is_unix;
    return out_of_resources || (outcome == -EISCONN && begun) ? 0 : outcome;
  });
  if (result == 0 && !begun && !is_unix) call.descriptor().may_defer_connect.store(true);
  return out_of_resources ? -EAGAIN : result;
}

}  // namespace uk::internal
