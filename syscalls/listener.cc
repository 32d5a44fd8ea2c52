// Listener, of socket.h.

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/connection.h"
#include "uk/syscalls/internal/host_port.h"
#include "uk/syscalls/internal/socket_setup.h"
#include "uk/syscalls/socket.h"

namespace uk {
namespace {

// Linux reports a queued connection's own failure from accept. ETIMEDOUT here is the caller's, and
// EOPNOTSUPP and EPERM would come again at once.
bool IsFailedConnection(long result) {
  switch (-result) {
    case ECONNABORTED:
    case EPROTO:
    case ENOPROTOOPT:
    case ENETDOWN:
    case ENETUNREACH:
    case ENONET:
    case EHOSTDOWN:
    case EHOSTUNREACH:
      return true;
    default:
      return false;
  }
}

}  // namespace

Listener::Listener(internal::OwnedFd owned)
    : fd_(std::move(owned)),
      local_address_(internal::AddressOf(fd(), SYS_getsockname)),
      is_tcp_(internal::IsTcp(fd())) {}

absl::StatusOr<Listener> Listener::Listen(std::string_view local, const ListenOptions& options) {
  absl::StatusOr<internal::OwnedFd> owned = internal::BindSocket(local, SOCK_STREAM, [&](int fd) {
    internal::SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    return options.reuse_port ? internal::SetOption(fd, SOL_SOCKET, SO_REUSEPORT, 1) : 0;
  });
  if (!owned.ok()) return owned.status();
  const long result = internal::Sys(SYS_listen, owned->get().number, options.backlog);
  if (result < 0) {
    return internal::SocketError(result, "cannot listen on " + internal::Quoted(local));
  }
  return Listener(*std::move(owned));
}

absl::StatusOr<Listener> Listener::Adopt(int fd) {
  absl::StatusOr<internal::OwnedFd> owned = internal::AdoptSocket(fd, /*listening=*/true);
  if (!owned.ok()) return owned.status();
  return Listener(*std::move(owned));
}

absl::StatusOr<Socket> Listener::Accept(Deadline deadline) { return AcceptFrom(nullptr, deadline); }

absl::StatusOr<Socket> Listener::Accept(Address& peer, Deadline deadline) {
  return AcceptFrom(&peer, deadline);
}

absl::StatusOr<Socket> Listener::AcceptFrom(Address* peer, Deadline deadline) {
  sockaddr_storage storage;
  auto* const address = peer != nullptr ? reinterpret_cast<sockaddr*>(&storage) : nullptr;
  // Close may return, and the listener go, before this call has.
  const internal::Fd listening = fd_.get();
  const bool is_tcp = is_tcp_;
  socklen_t size = 0;
  long fd = 0;
  do {
    size = sizeof storage;
    fd = internal::AcceptOn(listening, address, peer != nullptr ? &size : nullptr,
                            internal::kOwnedSocketFlags, deadline);
  } while (IsFailedConnection(fd));
  if (fd < 0) return internal::SocketError(fd, "cannot accept a connection");
  if (peer != nullptr) *peer = Address(address, size);
  return Socket::From(
      internal::OwnSocket(static_cast<int>(fd), {.is_tcp = is_tcp, .fits_ring = true}));
}

}  // namespace uk
