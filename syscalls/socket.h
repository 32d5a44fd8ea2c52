// Sockets that own their descriptor: TCP, UDP and Unix, over IPv4 and IPv6.
//
//   absl::StatusOr<uk::Socket> socket = uk::Socket::Connect("example.com:80", absl::Seconds(5));
//   if (!socket.ok()) return socket.status();
//   const std::string_view request = "GET / HTTP/1.0\r\n\r\n";
//   if (socket->Send(request) != std::ssize(request)) return absl::ErrnoToStatus(errno, "send");
//   char buffer[4096];
//   const ssize_t size = socket->Recv(buffer);
//   if (size < 0) return absl::ErrnoToStatus(errno, "recv");
//
// Addresses are written as in address.h. Transfers return -1 and set errno as in io.h, but never
// raise SIGPIPE, and take deadlines in place of SO_RCVTIMEO and SO_SNDTIMEO. TCP sockets have
// TCP_NODELAY, and all are closed on exec.
//
// Any user or kernel threads may use a socket at the same time, and Close ends their calls. To end
// a kernel thread's call it shuts the socket down, for duplicates of the descriptor too. A forked
// child never does that to a socket that it has inherited.

#ifndef UK_SYSCALLS_SOCKET_H_
#define UK_SYSCALLS_SOCKET_H_

#include <sys/types.h>
#include <sys/uio.h>

#include <cstddef>
#include <span>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "uk/context/thread_errno.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk {

class Socket {
 public:
  // A closed one.
  Socket() = default;

  // A TCP or Unix stream. Tries a name's addresses in turn, sharing `deadline` out among them.
  static absl::StatusOr<Socket> Connect(std::string_view peer, Deadline deadline = {});
  static absl::StatusOr<Socket> Connect(const Address& peer, Deadline deadline = {});

  // UDP or Unix datagrams: with one peer for Send and Recv, or bound for SendTo and RecvFrom.
  static absl::StatusOr<Socket> ConnectDatagram(std::string_view peer, Deadline deadline = {});
  static absl::StatusOr<Socket> BindDatagram(std::string_view local);

  // The two ends of a Unix stream.
  static absl::StatusOr<std::pair<Socket, Socket>> Pair();

  // Takes over a socket of any kind, and sets its O_NONBLOCK. On an error `fd` is closed, unless
  // the error is that it has an owner already.
  static absl::StatusOr<Socket> Adopt(int fd);

  // Waits for at least one byte. Zero is the end of the stream.
  ssize_t Recv(std::span<char> buffer, Deadline deadline = {});
  ssize_t RecvFrom(std::span<char> buffer, Address& from, Deadline deadline = {});

  // These send everything. A smaller count means that an error, which is in errno, came midway.
  ssize_t Send(std::string_view data, Deadline deadline = {});
  ssize_t Sendv(std::span<const iovec> pieces, Deadline deadline = {});
  ssize_t SendTo(std::string_view data, const Address& to, Deadline deadline = {});
  // Stops early at the end of the file too, and then sets errno to 0.
  ssize_t SendFile(int file_fd, off_t offset, std::size_t size, Deadline deadline = {});

  // `how` is SHUT_RD, SHUT_WR or SHUT_RDWR.
  int Shutdown(int how);
  int Close() { return fd_.Close(); }

  // No address if it has none.
  Address local_address() const;
  Address peer_address() const;

  // For setsockopt and the calls of io.h, which treat it as blocking. -1 once it is closed. Do not
  // close it, or change its O_NONBLOCK.
  int fd() const { return fd_.Show(); }

  // Gives up the descriptor, in blocking mode. Calls in progress end as with Close. Duplicates and
  // other processes share the mode. A Socket or Listener there still never blocks, but for that a
  // Listener may set O_NONBLOCK again when it next takes a connection.
  [[nodiscard]] int Release() { return fd_.Release(); }

 private:
  friend class Listener;
  friend struct internal::FdAccess;

  explicit Socket(internal::OwnedFd fd) : fd_(std::move(fd)) {}
  static absl::StatusOr<Socket> From(absl::StatusOr<internal::OwnedFd> fd);

  internal::OwnedFd fd_;
};

struct ListenOptions {
  int backlog = 65535;      // The kernel lowers it to net.core.somaxconn.
  bool reuse_port = false;  // SO_REUSEPORT: several listeners share the port's connections.
};

// Accepts TCP or Unix streams. Several threads may accept at once.
class Listener {
 public:
  // A closed one.
  Listener() = default;

  // Port 0 picks a free one. A Unix socket's file must not exist, and is left behind.
  static absl::StatusOr<Listener> Listen(std::string_view local, const ListenOptions& options = {});

  // Takes over a listening socket, as Socket::Adopt does.
  static absl::StatusOr<Listener> Adopt(int fd);

  // Skips connections that failed in the queue. An error is in errno as well. It is
  // ResourceExhausted when descriptors or memory have run out: sleep a little, and try again.
  absl::StatusOr<Socket> Accept(Deadline deadline = {});
  absl::StatusOr<Socket> Accept(Address& peer, Deadline deadline = {});

  int Close() { return fd_.Close(); }

  const Address& local_address() const { return local_address_; }

  // As in Socket.
  int fd() const { return fd_.Show(); }
  [[nodiscard]] int Release() { return fd_.Release(); }

 private:
  friend struct internal::FdAccess;

  explicit Listener(internal::OwnedFd owned);

  absl::StatusOr<Socket> AcceptFrom(Address* peer, Deadline deadline);

  internal::OwnedFd fd_;
  Address local_address_;
  bool is_tcp_ = false;
};

}  // namespace uk

#endif  // UK_SYSCALLS_SOCKET_H_
