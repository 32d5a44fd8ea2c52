// Accepting and connecting. These return the result, or minus the error.

#ifndef UK_SYSCALLS_INTERNAL_CONNECTION_H_
#define UK_SYSCALLS_INTERNAL_CONNECTION_H_

#include <sys/socket.h>

#include "uk/sync/deadline.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

long AcceptOn(Fd fd, sockaddr* peer, socklen_t* peer_size, int flags, Deadline deadline);
long ConnectTo(Fd fd, const sockaddr* peer, socklen_t peer_size, Deadline deadline);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_CONNECTION_H_
