// Takes connections off a listener, in either of the two ways that the models call for.

#ifndef UK_HTTPD_INTERNAL_ACCEPTOR_H_
#define UK_HTTPD_INTERNAL_ACCEPTOR_H_

#include "absl/status/statusor.h"
#include "uk/sync/mutex.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/socket.h"

namespace uk::http::internal {

class Acceptor {
 public:
  // With `in_kernel`, Accept blocks its caller's whole cpu_vp in the system call.
  void Open(Listener listener, bool in_kernel);
  void Close();

  // As Listener::Accept.
  absl::StatusOr<Socket> Accept();

  // A connection that is already waiting, if there is one.
  absl::StatusOr<Socket> TryAccept() { return listener_.Accept(Deadline::Past()); }

  // Until there is one. Not `in_kernel`.
  Rest RestUntilConnection() const { return RestUntilReadable(listener_); }

  // For another thread: makes an Accept that is in the kernel, where no cancellation reaches, fail.
  void Interrupt();

 private:
  Listener listener_;
  Mutex mutex_;           // Held to change `blocking_fd_`, and by Interrupt.
  int blocking_fd_ = -1;  // In place of `listener_`.
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_ACCEPTOR_H_
