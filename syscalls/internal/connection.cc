#include "uk/syscalls/internal/connection.h"

#include <fcntl.h>

#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/socket_facts.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk::internal {
namespace {

constexpr Operation kConnectUnix{"connect", POLLOUT, kNetVp, &Spin::connect, EAGAIN, 0, true};

bool IsListening(int fd) { return SocketOption(fd, SO_ACCEPTCONN) > 0; }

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

// A try does not switch as a rule. But every process that rests on a listener is woken for each
// connection, so there it would often lose the race, and block.
bool AcceptsInRing(const Call& call, Deadline deadline) {
  return RingServes(kNetVp) && (deadline != Deadline::Past() || call.thread()->TakesTurns());
}

// accept4 has no flag against blocking, and a listener's O_NONBLOCK is shared with other processes.
class Acceptor {
 public:
  Acceptor(Call& call, sockaddr* peer, socklen_t* peer_size, int flags, Deadline deadline)
      : call_(call), peer_(peer), peer_size_(peer_size), flags_(flags), deadline_(deadline) {}

  long AtOnce() const { return Sys(SYS_accept4, call_.fd(), peer_, peer_size_, flags_); }

  long OnBlocking() const {
    call_.LetAttemptsSuspend();
    if (!AcceptsInRing(call_, deadline_))
      return IfReady(call_, POLLIN, [this] { return AtOnce(); });
    // It must not take the connection that a try in IfReady has just seen.
    Descriptor& listener = call_.descriptor();
    ++listener.accepts_in_ring;
    const long accepted = listener.readiness_taken[0].load()
                              ? -EAGAIN
                              : AcceptInRing(call_.fd(), peer_, peer_size_, flags_);
    --listener.accepts_in_ring;
    return accepted;
  }

  // A child or the holder of a duplicate may clear the flag at any time. Asking for a connection
  // first keeps even that moment from blocking, and costs less than an accept4 that finds none.
  long OnOwned() const {
    if (EventsNow(call_.fd(), POLLIN | POLLRDHUP) == 0) return -EAGAIN;
    const long mode = Sys(SYS_fcntl, call_.fd(), F_GETFL);
    if (mode >= 0 && (mode & O_NONBLOCK) == 0) {
      if (AcceptsInRing(call_, deadline_)) return OnBlocking();
      // For good. If it were put back, two processes that did so would block each other.
      Sys(SYS_fcntl, call_.fd(), F_SETFL, mode | O_NONBLOCK);
    }
    return AtOnce();
  }

 private:
  Call& call_;
  sockaddr* const peer_;
  socklen_t* const peer_size_;
  const int flags_;
  const Deadline deadline_;
};

}  // namespace

long AcceptOn(Fd fd, sockaddr* peer, socklen_t* peer_size, int flags, Deadline deadline) {
  Call call(fd, kAccept, deadline);
  if (call.error() != 0) return call.error();
  const Acceptor acceptor(call, peer, peer_size, flags, deadline);
  const bool by_listener = fd.epoch != 0;
  const bool may_wait = by_listener || ((flags & ~(SOCK_CLOEXEC | SOCK_NONBLOCK)) == 0 &&
                                        call.Blocks() && IsListening(fd.number));
  const long result = call.Perform([&] {
    if (!may_wait) return acceptor.AtOnce();
    return call.owned() ? acceptor.OnOwned() : acceptor.OnBlocking();
  });
  if (result >= 0 && !by_listener) NoteNewFd(static_cast<int>(result));
  return result;
}

// Calling connect again is what tells how a connection in progress has ended.
long ConnectTo(Fd fd, const sockaddr* peer, socklen_t peer_size, Deadline deadline) {
  const bool is_unix =
      peer != nullptr && peer_size >= sizeof(sa_family_t) && peer->sa_family == AF_UNIX;
  Call call(fd, is_unix ? kConnectUnix : kConnect, deadline);
  if (call.error() != 0) return call.error();
  const long flags = fd.epoch != 0 ? O_NONBLOCK : Sys(SYS_fcntl, fd.number, F_GETFL);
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
    const long outcome = WithoutBlocking(
        fd.number, flags, [&] { return Sys(SYS_connect, fd.number, peer, peer_size); });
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
