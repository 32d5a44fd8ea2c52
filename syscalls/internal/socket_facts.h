// Questions to the kernel about a socket. Each is a system call.

#ifndef UK_SYSCALLS_INTERNAL_SOCKET_FACTS_H_
#define UK_SYSCALLS_INTERNAL_SOCKET_FACTS_H_

#include <sys/socket.h>

#include "uk/reactor/internal/interface.h"

namespace uk::internal {

// One of level SOL_SOCKET, or minus the error.
inline int SocketOption(int fd, int option) {
  int value = 0;
  socklen_t size = sizeof value;
  const long result = Sys(SYS_getsockopt, fd, SOL_SOCKET, option, &value, &size);
  return result < 0 ? static_cast<int>(result) : value;
}

inline bool IsStream(int fd) { return SocketOption(fd, SO_TYPE) == SOCK_STREAM; }
inline int FamilyOf(int fd) { return SocketOption(fd, SO_DOMAIN); }
inline bool IsUnix(int fd) { return FamilyOf(fd) == AF_UNIX; }

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_SOCKET_FACTS_H_
