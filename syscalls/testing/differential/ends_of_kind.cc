#include "uk/syscalls/testing/differential/ends_of_kind.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/eventfd.h>
#include <termios.h>
#include <unistd.h>

#include <string>

namespace uk::test::differential {
namespace {

int Reopen(int fd, int flags) {
  const int again = open(("/proc/self/fd/" + std::to_string(fd)).c_str(), flags | O_NONBLOCK);
  SetNonBlocking(again, false);
  return again;
}

void Set(int fd, int level, int option, int value) {
  setsockopt(fd, level, option, &value, sizeof value);
}

// So that kHuge does not fit.
Ends WithSmallBuffers(Ends ends) {
  Set(ends.near, SOL_SOCKET, SO_SNDBUF, 100'000);
  Set(ends.far, SOL_SOCKET, SO_RCVBUF, 100'000);
  return ends;
}

Ends TcpClient(int variant) {
  Ends ends = Swapped(variant % 3 == 0 ? RefusingEnds() : ListenerEnds(AF_INET));
  Set(ends.near, IPPROTO_TCP, TCP_FASTOPEN_NO_COOKIE, variant / 3 % 2);
  Set(ends.near, IPPROTO_TCP, TCP_FASTOPEN_CONNECT,
      DefersConnect(Kind::kTcpClient, variant) ? 1 : 0);
  return WithSmallBuffers(std::move(ends));
}

Ends UnixClient(int variant) {
  Ends ends = Swapped(ListenerEnds(AF_UNIX, 0));
  // The backlog is then full.
  if (variant % 2 == 0) ConnectTo(Ends(socket(AF_UNIX, SOCK_STREAM, 0), -1).near, ends.far);
  return ends;
}

Ends Terminal(bool canonical, int variant) {
  constexpr cc_t kMinimumAndTime[][2] = {{1, 0}, {0, 0}, {3, 0}, {0, 255}, {3, 255}, {1, 255}};
  Ends ends = TerminalEnds();
  termios mode{};
  tcgetattr(ends.near, &mode);
  mode.c_lflag |= canonical ? ICANON : 0;
  mode.c_cc[VMIN] = kMinimumAndTime[variant % 6][0];
  mode.c_cc[VTIME] = kMinimumAndTime[variant % 6][1];
  tcsetattr(ends.near, TCSANOW, &mode);
  return ends;
}

}  // namespace

Ends EndsOf(Kind kind, int variant) {
  switch (kind) {
    case Kind::kTcp:
      return WithSmallBuffers(TcpEnds());
    case Kind::kUdp:
      return UdpEnds();
    case Kind::kUnixStream:
      return UnixEnds();
    case Kind::kSeqpacket:
      return UnixEnds(SOCK_SEQPACKET);
    case Kind::kDatagramPair:
      return UnixEnds(SOCK_DGRAM);
    case Kind::kOneWayDatagram:
      return OneWayDatagramEnds();
    case Kind::kTcpListener:
      return ListenerEnds(AF_INET);
    case Kind::kUnixListener:
      return ListenerEnds(AF_UNIX);
    case Kind::kTcpClient:
      return TcpClient(variant);
    case Kind::kUnixClient:
      return UnixClient(variant);
    case Kind::kPipeToRead:
      return PipeEnds();
    case Kind::kPipeToWrite:
      return Swapped(PipeEnds());
    case Kind::kFifoToRead:
      return FifoEnds();
    case Kind::kFifoToWrite:
      return Swapped(FifoEnds());
    case Kind::kFifoBothWays: {
      const Ends fifo = FifoEnds();
      return {Reopen(fifo.near, O_RDWR), Reopen(fifo.near, O_RDWR)};
    }
    case Kind::kFifoWithoutWriter: {
      Ends fifo = FifoEnds();
      close(std::exchange(fifo.far, -1));
      return {Reopen(fifo.near, O_RDONLY), -1};
    }
    case Kind::kRawTerminal:
    case Kind::kCanonicalTerminal:
      return Terminal(kind == Kind::kCanonicalTerminal, variant);
    case Kind::kTerminalMaster:
      return Swapped(Terminal(/*canonical=*/false, variant));
    case Kind::kFile: {
      constexpr int kModes[] = {O_RDWR, O_RDWR, O_RDWR, O_RDWR | O_APPEND, O_RDONLY, O_WRONLY};
      const Ends file = FileEnds(Pattern(10'000));
      return {Reopen(file.near, kModes[variant % 6]), Reopen(file.near, O_RDONLY)};
    }
    case Kind::kEventfd: {
      const int counter = eventfd(0, 0);
      return {counter, dup(counter)};
    }
    default: {
      constexpr const char* kPaths[] = {"/dev/null", "/dev/zero", "/dev/full", "/"};
      return {open(kPaths[variant % 4], variant % 4 == 3 ? O_RDONLY : O_RDWR), -1};
    }
  }
}

}  // namespace uk::test::differential
