#include "uk/syscalls/internal/socket_setup.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <vector>

#include "uk/context/thread_errno.h"
#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/host_port.h"
#include "uk/syscalls/internal/socket_facts.h"

namespace uk::internal {

absl::Status SocketError(long result, const std::string& what) {
  absl::Status status = absl::ErrnoToStatus(static_cast<int>(-result), what);
  errno = static_cast<int>(-result);
  return status;
}

long SetOption(int fd, int level, int option, int value) {
  return Sys(SYS_setsockopt, fd, level, option, &value, sizeof value);
}

long WithoutBlocking(int fd, long flags, absl::FunctionRef<long()> system_call) {
  if (flags < 0 || (flags & O_NONBLOCK) != 0) return system_call();
  Sys(SYS_fcntl, fd, F_SETFL, flags | O_NONBLOCK);
  const long result = system_call();
  Sys(SYS_fcntl, fd, F_SETFL, flags);
  return result;
}

bool IsTcp(int fd) { return IsStream(fd) && SocketOption(fd, SO_PROTOCOL) == IPPROTO_TCP; }

bool FitsRing(int fd) {
  if (SocketOption(fd, SO_PROTOCOL) == IPPROTO_TCP) return true;
  const Address name = AddressOf(fd, SYS_getsockname);
  return name.family() == AF_UNIX && name.size() == sizeof(sa_family_t) && IsStream(fd);
}

Address AddressOf(int fd, long system_call) {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
  if (Sys(system_call, fd, &storage, &size) < 0) return {};
  return {reinterpret_cast<const sockaddr*>(&storage), size};
}

absl::StatusOr<OwnedFd> OwnSocket(int fd, SocketTraits traits) {
  OwnedFd owned(fd, traits);
  if (owned.get().number < 0) return SocketError(-ENOMEM, "cannot keep track of a socket");
  return owned;
}

absl::StatusOr<OwnedFd> NewSocket(const Address& address, int type, bool is_to_bind) {
  const int fd = static_cast<int>(Sys(SYS_socket, address.family(), type | kOwnedSocketFlags, 0));
  if (fd < 0) return SocketError(fd, "cannot make a socket for " + Quoted(address.ToString()));
  const bool is_tcp =
      type == SOCK_STREAM && (address.family() == AF_INET || address.family() == AF_INET6);
  if (is_tcp) SetOption(fd, IPPROTO_TCP, TCP_NODELAY, 1);  // Accepted sockets inherit it.
  absl::StatusOr<OwnedFd> owned =
      OwnSocket(fd, {.is_tcp = is_tcp, .fits_ring = type == SOCK_STREAM && !is_to_bind});
  if (owned.ok() && is_to_bind) owned->Show();  // It lives long, and may well meet a closefrom.
  return owned;
}

absl::StatusOr<OwnedFd> AdoptSocket(int fd, bool listening) {
  const std::string what = "cannot adopt descriptor " + std::to_string(fd);
  {
    // It sees off an owner that has lost the number, and a close of the number's last file.
    Ending ending;
    Use use;
    if (use.Begin({fd}, ending) == 0 && use.descriptor().epoch() != 0) {
      return SocketError(-EBUSY, what + ", which has an owner");
    }
  }
  const long listens = SocketOption(fd, SO_ACCEPTCONN);
  if (listens < 0 || (listening && listens == 0)) {
    CloseFd({fd});
    return listens < 0 ? SocketError(listens, what)
                       : SocketError(-EINVAL, what + ", which is not listening");
  }
  Sys(SYS_fcntl, fd, F_SETFL, Sys(SYS_fcntl, fd, F_GETFL) | O_NONBLOCK);
  Sys(SYS_fcntl, fd, F_SETFD, FD_CLOEXEC);
  const bool is_tcp = IsTcp(fd);
  if (is_tcp) SetOption(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  absl::StatusOr<OwnedFd> owned =
      OwnSocket(fd, {.is_tcp = is_tcp, .fits_ring = listens == 0 && FitsRing(fd), .is_new = false});
  if (owned.ok()) owned->Show();
  return owned;
}

absl::StatusOr<OwnedFd> BindSocket(std::string_view local, int type,
                                   absl::FunctionRef<long(int fd)> prepare) {
  const absl::StatusOr<std::vector<Address>> addresses = Resolve(local);
  if (!addresses.ok()) return addresses.status();
  absl::Status status;
  for (const Address& address : *addresses) {
    absl::StatusOr<OwnedFd> owned = NewSocket(address, type, /*is_to_bind=*/true);
    status = owned.status();
    if (owned.ok()) {
      const int fd = owned->get().number;
      // [::] then takes IPv4 too, whatever the machine's default.
      if (address.family() == AF_INET6) SetOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
      long result = prepare(fd);
      if (result == 0) result = Sys(SYS_bind, fd, address.data(), address.size());
      if (result == 0) return owned;
      status = SocketError(result, "cannot bind to " + Quoted(local));
    }
    // A port that is taken in one family must not look free because another has it.
    if (errno != EAFNOSUPPORT && errno != EADDRNOTAVAIL) break;
  }
  return status;
}

}  // namespace uk::internal
