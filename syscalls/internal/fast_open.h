// TCP Fast Open, with which a send makes the connection: by MSG_FASTOPEN, or after a connect that
// TCP_FASTOPEN_CONNECT has deferred. An attempt puts what it can in the SYN and returns, where a
// blocking call would wait for the handshake, and fail if that does.

#ifndef UK_SYSCALLS_INTERNAL_FAST_OPEN_H_
#define UK_SYSCALLS_INTERNAL_FAST_OPEN_H_

#include <sys/socket.h>
#include <sys/types.h>

#include <optional>

#include "uk/syscalls/internal/call.h"

namespace uk::internal {

// Whether a call's first step, which gave `sent`, may have begun a connection.
inline bool MayHaveConnected(const Call& call, int flags, long sent) {
  if (sent == -EINPROGRESS || sent == -EALREADY) return true;
  return sent >= 0 && ((flags & MSG_FASTOPEN) != 0 ||
                       call.descriptor().may_defer_connect.load(std::memory_order_relaxed));
}

// Waits for that connection. Empty if the call goes on, and otherwise its result, with errno set.
std::optional<ssize_t> AwaitHandshake(Call& call, long sent);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_FAST_OPEN_H_
