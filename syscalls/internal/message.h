// Receiving and sending on a socket. These return -1 and set errno.

#ifndef UK_SYSCALLS_INTERNAL_MESSAGE_H_
#define UK_SYSCALLS_INTERNAL_MESSAGE_H_

#include <sys/socket.h>
#include <sys/uio.h>

#include <algorithm>
#include <cstdint>
#include <span>

#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {

// Flags that mean the same in a ring.
inline constexpr int kRingFlags = MSG_NOSIGNAL | MSG_MORE | MSG_PEEK | MSG_TRUNC | MSG_EOR;

inline std::uint32_t RingLength(std::size_t size) {
  return static_cast<std::uint32_t>(std::min(size, kMaxTransfer));
}

inline msghdr MessageOf(std::span<const iovec> pieces) {
  return {.msg_iov = const_cast<iovec*>(pieces.data()), .msg_iovlen = pieces.size()};
}

// recv, which a ring can batch.
ssize_t Receive(Call& call, void* buffer, std::size_t size, int flags);

// Records whether `thread` has emptied the socket, by a receive of `length` bytes that had no
// flags. On TCP, a short read means that the next attempt would find nothing.
inline void NoteReceived(Descriptor& descriptor, const void* thread, long result,
                         std::uint32_t length) {
  const bool emptied = result > 0 && result < length && descriptor.is_tcp();
  descriptor.emptied_by.store(emptied ? thread : nullptr, std::memory_order_relaxed);
}

// recvmsg.
ssize_t ReceiveMessage(Call& call, msghdr& message, int flags);

// sendmsg. Like a blocking socket, it goes on until all is sent. It takes any number of pieces.
ssize_t SendMessage(Call& call, const msghdr& message, int flags);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_MESSAGE_H_
