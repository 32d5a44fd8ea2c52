#include "uk/syscalls/internal/fast_open.h"

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk::internal {

std::optional<ssize_t> AwaitHandshake(Call& call, long sent) {
  call.descriptor().may_defer_connect.store(false, std::memory_order_relaxed);
  if (!IsTcp(call.fd())) return sent < 0 ? std::optional(ToPosix(sent)) : std::nullopt;
  if (!call.Blocks()) return ToPosix(sent);
  long failure = 0;
  // An empty send tells how the connection has ended, as a second connect would.
  const long waited = call.Perform([&]() -> long {
    const long result = Sys(SYS_sendto, call.fd(), nullptr, 0,
                            MSG_FASTOPEN | MSG_DONTWAIT | MSG_NOSIGNAL, nullptr, 0);
    if (result == -EALREADY || result == -EINPROGRESS) return -EAGAIN;
    // These two say that the socket was an ordinary one.
    if (result != -EISCONN && result != -EOPNOTSUPP) failure = result;
    return 0;
  });
  if (failure != 0) return ToPosix(failure);
  if (waited == 0) return std::nullopt;
  if (waited == -EAGAIN) return ToPosix(sent);  // SO_SNDTIMEO.
  return ToPosix(sent > 0 ? sent : 0, waited);
}

}  // namespace uk::internal
