// Making the descriptors of Socket and Listener. An error is in errno as well.

#ifndef UK_SYSCALLS_INTERNAL_SOCKET_SETUP_H_
#define UK_SYSCALLS_INTERNAL_SOCKET_SETUP_H_

#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

inline constexpr int kOwnedSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;

// The status for `result`, which is minus the error, saying `what` could not be done.
absl::Status SocketError(long result, const std::string& what);

// Takes `fd`, which has kOwnedSocketFlags.
absl::StatusOr<OwnedFd> OwnSocket(int fd, SocketTraits traits);
absl::StatusOr<OwnedFd> NewSocket(const Address& address, int type, bool is_to_bind = false);
// Takes a socket in any state, which must be `listening` if that is asked.
absl::StatusOr<OwnedFd> AdoptSocket(int fd, bool listening);

// A socket bound to the first of `local`'s addresses whose family this machine has. `prepare` may
// set its options, and returns 0 or minus the error.
absl::StatusOr<OwnedFd> BindSocket(std::string_view local, int type,
                                   absl::FunctionRef<long(int fd)> prepare);

long SetOption(int fd, int level, int option, int value);
// Makes a `system_call` that has no flag against blocking with O_NONBLOCK set, if need be only for
// that moment. `flags` are those that F_GETFL has just given.
long WithoutBlocking(int fd, long flags, absl::FunctionRef<long()> system_call);

bool IsTcp(int fd);
// See SocketTraits. It does not tell a TCP listener from a connection.
bool FitsRing(int fd);

// `system_call` is getsockname or getpeername.
Address AddressOf(int fd, long system_call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_SOCKET_SETUP_H_
