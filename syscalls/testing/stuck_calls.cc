#include "uk/syscalls/testing/stuck_calls.h"

#include <unistd.h>

#include "uk/syscalls/io.h"

namespace uk::test {
namespace {

using Calls = std::vector<StuckCall>;
using Maker = std::function<Ends()>;

void AddReads(Calls& calls) {
  const auto add = [&](const char* name, const Maker& make, long (*read)(Ends&, iovec, Deadline)) {
    calls.push_back({name, make,
                     [read](Ends& ends, Deadline deadline) {
                       char buffer[4] = {};
                       return OrError(read(ends, {buffer, sizeof buffer}, deadline));
                     },
                     [](Ends& ends) { return write(ends.far, "x", 1) == 1; }});
  };
  const auto read = [](Ends& ends, iovec piece, Deadline deadline) {
    return Read(ends.near, piece.iov_base, piece.iov_len, deadline);
  };
  add("Read a socket", TcpEnds, read);
  add("Read a pipe", PipeEnds, read);
  add("Read a FIFO", FifoEnds, read);
  add("Read a terminal", TerminalEnds, read);
  add("Readv", PipeEnds, [](Ends& ends, iovec piece, Deadline deadline) {
    return Readv(ends.near, &piece, 1, deadline);
  });
  add("Recv", TcpEnds, [](Ends& ends, iovec piece, Deadline deadline) {
    return Recv(ends.near, piece.iov_base, piece.iov_len, 0, deadline);
  });
  add("RecvFrom", UdpEnds, [](Ends& ends, iovec piece, Deadline deadline) {
    sockaddr from{};
    socklen_t size = sizeof from;
    return RecvFrom(ends.near, piece.iov_base, piece.iov_len, 0, &from, &size, deadline);
  });
  add("RecvMsg", UdpEnds, [](Ends& ends, iovec piece, Deadline deadline) {
    msghdr message{.msg_iov = &piece, .msg_iovlen = 1};
    return RecvMsg(ends.near, &message, 0, deadline);
  });
  add("Poll", PipeEnds, [](Ends& ends, iovec /*piece*/, Deadline deadline) -> long {
    pollfd item{.fd = ends.near, .events = POLLIN};
    const int ready = Poll(&item, 1, deadline);
    if (ready < 0 || item.revents == POLLIN) return ready;
    errno = item.revents == POLLNVAL ? EBADF : ETIMEDOUT;
    return -1;
  });
  const Maker owned_tcp = [] { return Owned(TcpEnds()); };
  add("Socket::Recv", owned_tcp, [](Ends& ends, iovec piece, Deadline deadline) {
    return ends.socket.Recv({static_cast<char*>(piece.iov_base), piece.iov_len}, deadline);
  });
  const Maker owned_udp = [] { return Owned(UdpEnds()); };
  add("Socket::RecvFrom", owned_udp, [](Ends& ends, iovec piece, Deadline deadline) {
    Address from;
    return ends.socket.RecvFrom({static_cast<char*>(piece.iov_base), 1}, from, deadline);
  });
}

Ends Full(Ends ends) {
  Fill(ends.near);
  return ends;
}

void AddWrites(Calls& calls) {
  static const iovec piece{const_cast<char*>("x"), 1};
  const auto add = [&](const char* name, const Maker& make, long (*write)(Ends&, Deadline)) {
    calls.push_back({name, make,
                     [write](Ends& ends, Deadline until) { return OrError(write(ends, until)); },
                     [](Ends& ends) { return Drain(ends.far).find('x') == std::string::npos; }});
  };
  const Maker socket = [] { return Full(UnixEnds()); };
  const Maker pipe = [] { return Full(Swapped(PipeEnds())); };
  const Maker fifo = [] { return Full(Swapped(FifoEnds())); };
  const Maker owned = [] { return Owned(Full(UnixEnds())); };
  const auto write = [](Ends& ends, Deadline until) { return Write(ends.near, "x", 1, until); };
  add("Write a socket", socket, write);
  add("Write a pipe", pipe, write);
  add("Write a FIFO", fifo, write);
  add("Writev", pipe,
      [](Ends& ends, Deadline deadline) { return Writev(ends.near, &piece, 1, deadline); });
  add("Send", socket,
      [](Ends& ends, Deadline deadline) { return Send(ends.near, "x", 1, 0, deadline); });
  add("SendTo", socket, [](Ends& ends, Deadline deadline) {
    return SendTo(ends.near, "x", 1, 0, nullptr, 0, deadline);
  });
  add("SendMsg", socket, [](Ends& ends, Deadline deadline) {
    iovec pieces[] = {piece, {}};
    const msghdr message{.msg_iov = pieces, .msg_iovlen = 2};
    return SendMsg(ends.near, &message, 0, deadline);
  });
  add("SendFile", socket, [](Ends& ends, Deadline deadline) {
    return SendFile(ends.near, FileEnds("x").near, nullptr, 1, deadline);
  });
  add("Socket::Send", owned,
      [](Ends& ends, Deadline deadline) { return ends.socket.Send("x", deadline); });
  add("Socket::SendFile", owned, [](Ends& ends, Deadline deadline) {
    return ends.socket.SendFile(FileEnds("x").near, 0, 1, deadline);
  });
}

// `near` is not connected yet, and `far` listens with no room in its backlog.
Ends Crowded(int family) {
  Ends ends = ListenerEnds(family, 0);
  ConnectTo(ends.far, ends.near);
  pollfd queued{.fd = ends.near, .events = POLLIN};
  poll(&queued, 1, -1);
  Close(std::exchange(ends.far, socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0)));
  return Swapped(std::move(ends));
}

void AddConnections(Calls& calls) {
  const auto connect_far = [](Ends& ends) { return ConnectTo(ends.far, ends.near) == 0; };
  calls.push_back({"Accept", [] { return ListenerEnds(AF_INET); },
                   [](Ends& ends, Deadline deadline) -> long {
                     const int fd = Accept(ends.near, nullptr, nullptr, 0, deadline);
                     return fd < 0 ? -errno : Close(fd) + 1;
                   },
                   connect_far});
  calls.push_back({"Listener::Accept", [] { return Owned(ListenerEnds(AF_INET)); },
                   [](Ends& ends, Deadline deadline) -> long {
                     return ends.listener.Accept(deadline).ok() ? 1 : -errno;
                   },
                   connect_far});
  const auto connect = [](Ends& ends, Deadline deadline) -> long {
    const Address peer = LocalAddress(ends.far);
    return Connect(ends.near, peer.data(), peer.size(), deadline) == 0 ? 1 : -errno;
  };
  calls.push_back({"Connect over TCP", [] { return Crowded(AF_INET); }, connect, nullptr});
  calls.push_back({"Connect to a Unix socket", [] { return Crowded(AF_UNIX); }, connect,
                   [](Ends& ends) { return close(accept(ends.far, nullptr, nullptr)) == 0; },
                   /*retries=*/true});
}

}  // namespace

std::vector<StuckCall> StuckCalls() {
  Calls calls;
  AddReads(calls);
  AddWrites(calls);
  AddConnections(calls);
  return calls;
}

}  // namespace uk::test
