#include "uk/httpd/internal/acceptor.h"

#include <sys/socket.h>
#include <unistd.h>

#include <mutex>
#include <utility>

namespace uk::http::internal {

void Acceptor::Open(Listener listener, bool in_kernel) {
  listener_ = std::move(listener);
  const std::lock_guard lock(mutex_);
  if (in_kernel) blocking_fd_ = listener_.Release();
}

void Acceptor::Close() {
  listener_ = {};
  const std::lock_guard lock(mutex_);
  if (blocking_fd_ >= 0) close(std::exchange(blocking_fd_, -1));
}

absl::StatusOr<Socket> Acceptor::Accept() {
  if (blocking_fd_ < 0) return listener_.Accept();
  for (;;) {
    const int fd = accept4(blocking_fd_, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd >= 0) {
      if (absl::StatusOr<Socket> socket = Socket::Adopt(fd); socket.ok()) return socket;
    } else if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
      return absl::ResourceExhaustedError("cannot accept: descriptors or memory have run out");
    } else if (errno == EINVAL || errno == EBADF || errno == ENOTSOCK) {
      return absl::FailedPreconditionError("cannot accept: the socket is not listening");
    }  // Any other error is a signal, or belongs to one connection.
  }
}

void Acceptor::Interrupt() {
  const std::lock_guard lock(mutex_);
  if (blocking_fd_ >= 0) shutdown(blocking_fd_, SHUT_RD);
}

}  // namespace uk::http::internal
