#include "uk/syscalls/testing/differential/channel.h"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/syscalls/testing/differential/ends_of_kind.h"
#include "uk/syscalls/testing/differential/parcel.h"

namespace uk::test::differential {
namespace {

using internal::Sys;

bool Has(int fd, short event) {
  pollfd item{.fd = fd, .events = event};
  return Sys(SYS_poll, &item, 1, 0) == 1 && (item.revents & event) != 0;
}

int Ask(int fd, unsigned long request) {
  int count = 0;
  Sys(SYS_ioctl, fd, request, &count);
  return count;
}

bool IsSending(int tcp_socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  Sys(SYS_getsockopt, tcp_socket, IPPROTO_TCP, TCP_INFO, &info, &size);
  return IsOneOf<int>(info.tcpi_state,
                      {TCP_ESTABLISHED, TCP_CLOSE_WAIT, TCP_FIN_WAIT1, TCP_LAST_ACK}) &&
         Ask(tcp_socket, SIOCOUTQNSD) != 0;
}

bool UsesLoopback(Kind kind) {
  return IsTcp(kind) || kind == Kind::kUdp || kind == Kind::kTcpListener;
}

bool KeepsBounds(Kind kind) {
  return IsOneOf(kind, {Kind::kUdp, Kind::kSeqpacket, Kind::kDatagramPair, Kind::kOneWayDatagram});
}

}  // namespace

Channel::Channel(Kind kind, int variant)
    : kind_(kind),
      ends_(EndsOf(kind, variant)),
      extras_(eventfd(0, EFD_NONBLOCK), -1),
      loopback_(UsesLoopback(kind) ? UdpEnds() : Ends(-1, -1)) {
  // An eventfd's two ends share their flags.
  if (ends_.far >= 0 && kind != Kind::kEventfd) SetNonBlocking(ends_.far, true);
  if (IsSocket(kind)) destination_ = LocalAddress(ends_.far);
}

void Channel::Act(const Action& event, bool is_being_read) {
  if (is_client() && event.verb >= Verb::kPeerSends && event.verb <= Verb::kPeerResets) {
    while (Accept()) continue;
  }
  switch (event.verb) {
    case Verb::kPeerDrains:
      kind_ == Kind::kFile ? DrainFile() : Drain();
      break;
    case Verb::kPeerShutsDown:
      Sys(SYS_shutdown, peer(), event.flags);
      break;
    case Verb::kPeerResets:
      if (has_peer()) ResetOnClose(peer());
      [[fallthrough]];
    case Verb::kPeerCloses:
      Close();
      break;
    case Verb::kPeerConnects:
      if (listens_) {
        const Address to = LocalAddress(near());
        Sys(SYS_connect, clients_.emplace_back(-1, socket(to.family(), SOCK_STREAM, 0)).far,
            to.data(), to.size());
      }
      break;
    case Verb::kPeerAccepts:
      Accept();
      break;
    case Verb::kShutDown:
      listens_ = listens_ && event.flags == SHUT_WR;  // Otherwise it gives up its port.
      Sys(SYS_shutdown, near(), event.flags);
      break;
    case Verb::kFill:
      Fill(near());
      break;
    case Verb::kSetNonBlocking:
      SetNonBlocking(near(), event.flags != 0);
      break;
    case Verb::kSetTimeouts:
      for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
        const timeval timeout = absl::ToTimeval(absl::Milliseconds(event.flags));
        setsockopt(near(), SOL_SOCKET, option, &timeout, sizeof timeout);
      }
      break;
    case Verb::kSeek:
      Sys(SYS_lseek, near(), event.offset, SEEK_SET);
      break;
    case Verb::kRingBell: {
      const std::uint64_t one = 1;
      Sys(SYS_write, bell(), &one, sizeof one);
      break;
    }
    default:
      Send(event, is_being_read);
  }
  Settle();
}

void Channel::Send(const Action& event, bool is_being_read) {
  std::string data = Pattern(event.size, sent_ += 101);
  if (kind_ == Kind::kEventfd) {
    const std::uint64_t one = 1;
    if (Has(peer(), POLLOUT)) Sys(SYS_write, peer(), &one, sizeof one);
  } else if (kind_ == Kind::kCanonicalTerminal) {
    for (char& letter : data) letter = static_cast<char>('a' + (letter & 15));
    if (event.size != 3) data += event.size == 0 ? '\4' : '\n';
    Sys(SYS_write, peer(), data.data(), data.size());
  } else if (IsSocket(kind_)) {
    iovec piece{data.data(), data.size()};
    Parcel parcel;
    msghdr message{.msg_iov = &piece, .msg_iovlen = 1};
    if (event.verb == Verb::kPeerSendsDescriptor) parcel.Send(bell(), message);
    const Address to = kind_ == Kind::kOneWayDatagram ? LocalAddress(near()) : Address();
    message.msg_name = const_cast<sockaddr*>(to.data());
    message.msg_namelen = to.size();
    Sys(SYS_sendmsg, peer(), &message, event.verb == Verb::kPeerSendsUrgent ? MSG_OOB : 0);
  } else {
    const int before = Ask(near(), FIONREAD);
    const long size = Sys(SYS_write, peer(), data.data(), data.size());
    // A worker of the kernel hands the bytes on.
    while (IsTerminal(kind_) && !is_being_read && Ask(near(), FIONREAD) < before + size)
      sched_yield();
  }
}

void Channel::Drain() {
  static std::string buffer(kHuge, '\0');  // One read empties a pipe, so no writer gets in between.
  while (has_peer() && (kind_ != Kind::kEventfd || Has(peer(), POLLIN))) {
    const bool is_sending = IsTcp(kind_) && IsSending(near());
    const bool is_over = Has(peer(), POLLRDHUP) && Ask(peer(), FIONREAD) == 0;
    const long size = Sys(SYS_read, peer(), buffer.data(), buffer.size());
    if (size == -EAGAIN && is_sending) continue;
    if (size < 0 || (size == 0 && (is_over || !KeepsBounds(kind_)))) return;
    drained_.append(buffer, 0, size);
    if (KeepsBounds(kind_)) drained_ += '|';
  }
}

// Its middle is a hole if it is large.
void Channel::DrainFile() {
  const long size = Sys(SYS_lseek, peer(), 0, SEEK_END);
  absl::StrAppend(&drained_, size, " at ", Sys(SYS_lseek, near(), 0, SEEK_CUR));
  for (const long start : {0L, std::max(0L, size - 100)}) {
    std::string bytes(2 * kHuge, '\0');
    drained_.append(bytes, 0, Sys(SYS_pread64, peer(), bytes.data(), bytes.size(), start));
  }
}

bool Channel::Accept() {
  const int fd = static_cast<int>(Sys(SYS_accept4, ends_.far, nullptr, nullptr, SOCK_NONBLOCK));
  if (fd < 0) return false;
  const int on = 1;
  Sys(SYS_setsockopt, fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  clients_.emplace_back(-1, std::exchange(accepted_.far, fd));
  return true;
}

void Channel::Close() {
  if (kind_ == Kind::kUdp) {
    // It keeps its port from other sockets, and refuses datagrams as if it were closed.
    ConnectTo(ends_.far, ends_.far);
  } else if (is_client()) {
    close(std::exchange(accepted_.far, -1));
  } else {
    destination_ = {};
    close(std::exchange(ends_.far, -1));
  }
}

void Channel::Settle() const {
  if (IsTerminal(kind_)) Has(near(), POLLIN);  // With no input, this waits for the kernel's worker.
  if (!UsesLoopback(kind_)) return;
  // A packet may wait in a queue of the loopback interface, and so may its answer and the answer to
  // that. These pass through behind them.
  for (int i = 0; i < 3; ++i) {
    char byte = 0;
    Sys(SYS_write, loopback_.far, &byte, 1);
    Sys(SYS_read, loopback_.near, &byte, 1);
  }
  while (IsTcp(kind_) && IsSending(peer())) sched_yield();
}

}  // namespace uk::test::differential
