#include "uk/tools/benchmarks/loopback.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <system_error>

namespace uk::bench {
namespace {

sockaddr_in LoopbackAddress(int port) {
  if (port < 1 || port > 65535) Fail("--port must be between 1 and 65535");
  return {.sin_family = AF_INET,
          .sin_port = htons(static_cast<uint16_t>(port)),
          .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

template <typename Value>
void SetOption(int fd, int level, int option, Value value) {
  CheckCall(setsockopt(fd, level, option, &value, sizeof value) == 0, "setsockopt");
}

int NewSocket() {
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  CheckCall(fd >= 0, "socket");
  SetOption(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  return fd;
}

}  // namespace

void Fail(std::string_view message) {
  std::fprintf(stderr, "%.*s\n", static_cast<int>(message.size()), message.data());
  std::_Exit(1);
}

void CheckCall(bool succeeded, std::string_view call) {
  if (succeeded) return;
  const std::string cause = std::generic_category().message(errno);
  Fail(std::string(call) + ": " + cause);
}

int ListenOnLoopback(int port) {
  const sockaddr_in address = LoopbackAddress(port);
  const int fd = NewSocket();
  SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  CheckCall(bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0, "bind");
  CheckCall(listen(fd, SOMAXCONN) == 0, "listen");
  return fd;
}

int ConnectToLoopback(int port) {
  const sockaddr_in address = LoopbackAddress(port);
  const int fd = NewSocket();
  SetOption(fd, SOL_SOCKET, SO_LINGER, linger{.l_onoff = 1, .l_linger = 0});
  CheckCall(connect(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0,
            "connect");
  return fd;
}

}  // namespace uk::bench
