#include "uk/syscalls/socket.h"

#include <algorithm>
#include <vector>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/connection.h"
#include "uk/syscalls/internal/host_port.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/send_file.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk {
namespace {

using internal::Call;
using internal::IsShared;
using internal::OwnedFd;
using internal::PrivateCopies;
using internal::WithCopies;

// An address is not given up on sooner for the sake of the next one.
constexpr absl::Duration kShortestShare = absl::Seconds(2);

// `peer` is a copy, since the original may be thread-local.
absl::StatusOr<OwnedFd> ConnectOne(const Address peer, int type, Deadline deadline) {
  absl::StatusOr<OwnedFd> fd = internal::NewSocket(peer, type);
  if (!fd.ok()) return fd;
  const long result = internal::ConnectTo(fd->get(), peer.data(), peer.size(), deadline);
  if (result == 0) return fd;
  return internal::SocketError(result, "cannot connect to " + internal::Quoted(peer.ToString()));
}

absl::StatusOr<OwnedFd> ConnectAny(std::string_view peer, int type, Deadline deadline) {
  const absl::StatusOr<std::vector<Address>> addresses = Resolve(peer, deadline);
  if (!addresses.ok()) return addresses.status();
  std::size_t left = addresses->size();
  absl::StatusOr<OwnedFd> fd;
  for (const Address& address : *addresses) {
    const Deadline share = std::max(deadline.Remaining() / left--, kShortestShare);
    fd = ConnectOne(address, type, left == 0 ? deadline : std::min(deadline, share));
    if (fd.ok() || errno == EINTR || errno == ECANCELED || deadline.HasPassed()) break;
  }
  return fd;
}

}  // namespace

absl::StatusOr<Socket> Socket::From(absl::StatusOr<OwnedFd> fd) {
  if (!fd.ok()) return fd.status();
  return Socket(*std::move(fd));
}

absl::StatusOr<Socket> Socket::Connect(std::string_view peer, Deadline deadline) {
  return From(ConnectAny(peer, SOCK_STREAM, deadline));
}

absl::StatusOr<Socket> Socket::Connect(const Address& peer, Deadline deadline) {
  return From(ConnectOne(peer, SOCK_STREAM, deadline));
}

absl::StatusOr<Socket> Socket::ConnectDatagram(std::string_view peer, Deadline deadline) {
  return From(ConnectAny(peer, SOCK_DGRAM, deadline));
}

absl::StatusOr<Socket> Socket::BindDatagram(std::string_view local) {
  return From(internal::BindSocket(local, SOCK_DGRAM, [](int) { return 0L; }));
}

absl::StatusOr<std::pair<Socket, Socket>> Socket::Pair() {
  int ends[2] = {};
  const long result =
      internal::Sys(SYS_socketpair, AF_UNIX, SOCK_STREAM | internal::kOwnedSocketFlags, 0, ends);
  if (result < 0) return internal::SocketError(result, "cannot make a pair of sockets");
  absl::StatusOr<Socket> first = From(internal::OwnSocket(ends[0], {.fits_ring = true}));
  absl::StatusOr<Socket> second = From(internal::OwnSocket(ends[1], {.fits_ring = true}));
  if (!first.ok() || !second.ok()) return first.ok() ? second.status() : first.status();
  return std::pair(*std::move(first), *std::move(second));
}

absl::StatusOr<Socket> Socket::Adopt(int fd) {
  return From(internal::AdoptSocket(fd, /*listening=*/false));
}

ssize_t Socket::Recv(std::span<char> buffer, Deadline deadline) {
  if (IsShared(buffer.data(), buffer.size())) {
    return WithCopies([&](PrivateCopies& own) { return Recv(own.ToFill(buffer), deadline); });
  }
  Call call(fd_.get(), internal::kRecv, deadline);
  return internal::Receive(call, buffer.data(), buffer.size(), 0);
}

ssize_t Socket::RecvFrom(std::span<char> buffer, Address& from, Deadline deadline) {
  if (IsShared(buffer.data(), buffer.size())) {
    return WithCopies(
        [&](PrivateCopies& own) { return RecvFrom(own.ToFill(buffer), from, deadline); });
  }
  sockaddr_storage sender{};
  iovec piece{buffer.data(), buffer.size()};
  msghdr message{
      .msg_name = &sender, .msg_namelen = sizeof sender, .msg_iov = &piece, .msg_iovlen = 1};
  Call call(fd_.get(), internal::kRecv, deadline);
  const ssize_t size = internal::ReceiveMessage(call, message, 0);
  if (size >= 0) from = Address(reinterpret_cast<sockaddr*>(&sender), message.msg_namelen);
  return size;
}

ssize_t Socket::Send(std::string_view data, Deadline deadline) {
  const iovec piece = internal::Piece(data.data(), data.size());
  return Sendv({&piece, 1}, deadline);
}

ssize_t Socket::Sendv(std::span<const iovec> pieces, Deadline deadline) {
  if (IsShared(pieces)) {
    return WithCopies([&](PrivateCopies& own) {
      return Sendv({own.ToSend(pieces), pieces.size()}, deadline);
    });
  }
  Call call(fd_.get(), internal::kSend, deadline);
  return internal::SendMessage(call, internal::MessageOf(pieces), MSG_NOSIGNAL);
}

ssize_t Socket::SendTo(std::string_view data, const Address& to, Deadline deadline) {
  if (IsShared(data.data(), data.size()) || IsShared(&to, sizeof to)) {
    return WithCopies([&](PrivateCopies& own) {
      return SendTo(own.ToSend(data), *own.Of(&to, sizeof to), deadline);
    });
  }
  iovec piece = internal::Piece(data.data(), data.size());
  const msghdr message{.msg_name = const_cast<sockaddr*>(to.data()),
                       .msg_namelen = to.size(),
                       .msg_iov = &piece,
                       .msg_iovlen = 1};
  Call call(fd_.get(), internal::kSend, deadline);
  return internal::SendMessage(call, message, MSG_NOSIGNAL);
}

ssize_t Socket::SendFile(int file_fd, off_t offset, std::size_t size, Deadline deadline) {
  errno = 0;
  return internal::SendFileTo(fd_.get(), file_fd, offset, size, deadline);
}

int Socket::Shutdown(int how) {
  internal::Ending ending;
  internal::Use use;
  const internal::Fd fd = fd_.get();
  const int error = use.Begin(fd, ending);
  return internal::ToPosix<int>(error != 0 ? error : internal::Sys(SYS_shutdown, fd.number, how));
}

Address Socket::local_address() const {
  return internal::AddressOf(fd_.get().number, SYS_getsockname);
}

Address Socket::peer_address() const {
  return internal::AddressOf(fd_.get().number, SYS_getpeername);
}

}  // namespace uk
