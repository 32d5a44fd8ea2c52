#include "uk/syscalls/internal/fast_open.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk::internal {
namespace {

bool IsConnecting(int fd) {
  tcp_info info{};
  socklen_t size = sizeof info;
  Sys(SYS_getsockopt, fd, IPPROTO_TCP, TCP_INFO, &info, &size);
  return info.tcpi_state == TCP_SYN_SENT || info.tcpi_state == TCP_SYN_RECV;
}

}  // namespace

std::optional<ssize_t> AwaitHandshake(Call& call, long sent) {
  call.descriptor().may_defer_connect.store(false, std::memory_order_relaxed);
  if (!IsTcp(call.fd())) return sent < 0 ? std::optional(ToPosix(sent)) : std::nullopt;
  if (!call.SurelyBlocks()) return ToPosix(sent);
  long failure = 0;
  // An empty send tells how the connection has ended, as a second connect would.
  const long waited = call.Perform([&]() -> long {
    const bool was_connecting = IsConnecting(call.fd());
    const long result = Sys(SYS_sendto, call.fd(), nullptr, 0,
                            MSG_FASTOPEN | MSG_DONTWAIT | MSG_NOSIGNAL, nullptr, 0);
    if (was_connecting && (result == -EALREADY || result == -EINPROGRESS)) return -EAGAIN;
    // These say that it had been connected in another way, or has been shut down.
    const bool harmless = result == -EISCONN || result == -EOPNOTSUPP || result == -EPIPE ||
                          (result == -EALREADY && sent >= 0);
    if (!harmless) failure = result;
    return 0;
  });
  if (failure != 0) return ToPosix(failure);
  if (waited == 0) return std::nullopt;
  if (waited == -EAGAIN) return ToPosix(sent);  // SO_SNDTIMEO.
  return ToPosix(sent > 0 ? sent : 0, waited);
}

}  // namespace uk::internal
