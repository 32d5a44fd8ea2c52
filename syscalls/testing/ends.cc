#include "uk/syscalls/testing/ends.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <cstring>

#include "uk/arch/internal/interface.h"
#include "uk/syscalls/io.h"

namespace uk::test {
namespace {

constexpr linger kReset{.l_onoff = 1, .l_linger = 0};

template <typename Result>
Result Must(Result result, const char* call) {
  if (result < 0) internal::Fatal("%s: %s", call, std::strerror(errno));
  return result;
}

int NewSocket(int family, int type) {
  const int fd = Must(socket(family, type | SOCK_CLOEXEC, 0), "socket");
  const int on = 1;
  if (family == AF_INET && type == SOCK_STREAM) {
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  return fd;
}

int BoundSocket(int family, int type) {
  const int fd = NewSocket(family, type);
  const sockaddr_in local{.sin_family = static_cast<sa_family_t>(family),
                          .sin_addr = {htonl(INADDR_LOOPBACK)}};
  // A Unix socket that is given only a family gets an abstract name.
  const socklen_t size = family == AF_INET ? sizeof local : sizeof local.sin_family;
  Must(bind(fd, reinterpret_cast<const sockaddr*>(&local), size), "bind");
  return fd;
}

}  // namespace

Ends::~Ends() {
  const int saved = errno;
  // Or many repetitions would use up the ports.
  setsockopt(far, SOL_SOCKET, SO_LINGER, &kReset, sizeof kReset);
  Close(far);
  if (socket.fd() < 0 && listener.fd() < 0) Close(near);
  errno = saved;
}

Ends UnixEnds(int type) {
  int fds[2];
  Must(socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, fds), "socketpair");
  return {fds[0], fds[1]};
}

Ends OneWayDatagramEnds() {
  Ends ends(BoundSocket(AF_UNIX, SOCK_DGRAM), BoundSocket(AF_UNIX, SOCK_DGRAM));
  Must(ConnectTo(ends.near, ends.far), "connect");
  return ends;
}

Ends TcpEnds() {
  Ends listening = ListenerEnds(AF_INET);
  Must(ConnectTo(listening.far, listening.near), "connect");
  return {Must(accept4(listening.near, nullptr, nullptr, SOCK_CLOEXEC), "accept"),
          std::exchange(listening.far, -1)};
}

Ends UdpEnds() {
  Ends ends(BoundSocket(AF_INET, SOCK_DGRAM), BoundSocket(AF_INET, SOCK_DGRAM));
  Must(ConnectTo(ends.near, ends.far), "connect");
  Must(ConnectTo(ends.far, ends.near), "connect");
  return ends;
}

Ends PipeEnds() {
  int fds[2];
  Must(pipe2(fds, O_CLOEXEC), "pipe");
  return {fds[0], fds[1]};
}

Ends FifoEnds() {
  const std::string path = NewPath();
  Must(mkfifo(path.c_str(), 0600), "mkfifo");
  const int reading = Must(open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC), "open");
  const int writing = Must(open(path.c_str(), O_WRONLY | O_CLOEXEC), "open");
  SetNonBlocking(reading, false);
  unlink(path.c_str());
  return {reading, writing};
}

Ends TerminalEnds() {
  constexpr int kFlags = O_RDWR | O_NOCTTY | O_CLOEXEC;
  const int master = Must(posix_openpt(kFlags), "posix_openpt");
  char name[64] = "";
  Must(unlockpt(master), "unlockpt");
  ptsname_r(master, name, sizeof name);
  const int terminal = Must(open(name, kFlags), "open");
  termios mode{};
  tcgetattr(terminal, &mode);
  cfmakeraw(&mode);
  Must(tcsetattr(terminal, TCSANOW, &mode), "tcsetattr");
  return {terminal, master};
}

Ends ListenerEnds(int family, int backlog) {
  Ends ends(BoundSocket(family, SOCK_STREAM), NewSocket(family, SOCK_STREAM));
  Must(listen(ends.near, backlog), "listen");
  return ends;
}

Ends RefusingEnds() { return {BoundSocket(AF_INET, SOCK_STREAM), NewSocket(AF_INET, SOCK_STREAM)}; }

Ends FileEnds(const std::string& content) {
  const std::string path = NewPath();
  const int fd = Must(open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600), "open");
  unlink(path.c_str());
  Must(pwrite(fd, content.data(), content.size(), 0), "pwrite");
  return {fd, -1};
}

Ends Swapped(Ends ends) {
  std::swap(ends.near, ends.far);
  return ends;
}

Ends Owned(Ends ends) {
  int listens = 0;
  socklen_t size = sizeof listens;
  Must(getsockopt(ends.near, SOL_SOCKET, SO_ACCEPTCONN, &listens, &size), "getsockopt");
  if (listens != 0) {
    ends.listener = Listener::Adopt(ends.near).value();
  } else {
    ends.socket = Socket::Adopt(ends.near).value();
  }
  return ends;
}

int ConnectTo(int fd, int bound) {
  const Address address = LocalAddress(bound);
  return connect(fd, address.data(), address.size());
}

Address LocalAddress(int fd) {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  auto* const address = reinterpret_cast<sockaddr*>(&storage);
  Must(getsockname(fd, address, &size), "getsockname");
  return {address, size};
}

void ResetOnClose(int fd) {
  Must(setsockopt(fd, SOL_SOCKET, SO_LINGER, &kReset, sizeof kReset), "setsockopt");
}

void SetNonBlocking(int fd, bool on) {
  const int flags = Must(fcntl(fd, F_GETFL), "fcntl");
  Must(fcntl(fd, F_SETFL, on ? flags | O_NONBLOCK : flags & ~O_NONBLOCK), "fcntl");
}

void Fill(int fd) {
  static const char zeros[16384] = {};
  const int flags = fcntl(fd, F_GETFL);
  SetNonBlocking(fd, true);
  int type = SOCK_STREAM;
  socklen_t size = sizeof type;
  getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size);
  // Small datagrams fill a receiver's queue before they fill the sender's buffer.
  while (write(fd, zeros, type == SOCK_STREAM ? sizeof zeros : 1) > 0) {
  }
  fcntl(fd, F_SETFL, flags);
}

std::string Drain(int fd) {
  std::string text;
  char buffer[16384];
  SetNonBlocking(fd, true);
  for (ssize_t size = 0; (size = read(fd, buffer, sizeof buffer)) > 0;) text.append(buffer, size);
  SetNonBlocking(fd, false);
  return text;
}

std::string Pattern(std::size_t size, std::size_t start) {
  constexpr std::size_t kPeriod = 65521;  // Prime, so no buffer size is a multiple of it.
  static const std::string period = [] {
    std::string text(kPeriod, '\0');
    for (std::size_t i = 0; i < kPeriod; ++i) text[i] = static_cast<char>(i * 31 + i / 251);
    return text;
  }();
  std::string text;
  for (start %= kPeriod; text.size() < size; start = 0) {
    text.append(period, start, size - text.size());
  }
  return text;
}

std::string NewPath() {
  static std::atomic<int> made{0};
  const char* const folder = std::getenv("TEST_TMPDIR");
  return std::string(folder != nullptr ? folder : "/tmp") + "/uk_io." + std::to_string(getpid()) +
         "." + std::to_string(++made);
}

}  // namespace uk::test
