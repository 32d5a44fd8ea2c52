// The C API: I/O and process signals.

#include <utility>

#include "uk/syscalls/io.h"
#include "uk/syscalls/signals.h"
#include "uk_internal.h"

struct uk_signal_set {
  uk::SignalSet signals;
};

namespace uk::internal {
extern "C" {

int uk_accept(int fd, sockaddr* peer, socklen_t* peer_size) { return Accept(fd, peer, peer_size); }

int uk_connect(int fd, const sockaddr* peer, socklen_t peer_size) {
  return Connect(fd, peer, peer_size);
}

ssize_t uk_read(int fd, void* buffer, size_t size) { return Read(fd, buffer, size); }

ssize_t uk_write(int fd, const void* data, size_t size) { return Write(fd, data, size); }

ssize_t uk_recv(int fd, void* buffer, size_t size, int flags) {
  return Recv(fd, buffer, size, flags);
}

ssize_t uk_send(int fd, const void* data, size_t size, int flags) {
  return Send(fd, data, size, flags);
}

int uk_close(int fd) { return Close(fd); }

int uk_timedAccept(int fd, sockaddr* peer, socklen_t* peer_size, int64_t timeout_microseconds) {
  return Accept(fd, peer, peer_size, 0, DeadlineAfter(timeout_microseconds));
}

int uk_timedConnect(int fd, const sockaddr* peer, socklen_t peer_size,
                    int64_t timeout_microseconds) {
  return Connect(fd, peer, peer_size, DeadlineAfter(timeout_microseconds));
}

ssize_t uk_timedRead(int fd, void* buffer, size_t size, int64_t timeout_microseconds) {
  return Read(fd, buffer, size, DeadlineAfter(timeout_microseconds));
}

ssize_t uk_timedWrite(int fd, const void* data, size_t size, int64_t timeout_microseconds) {
  return Write(fd, data, size, DeadlineAfter(timeout_microseconds));
}

ssize_t uk_timedRecv(int fd, void* buffer, size_t size, int flags, int64_t timeout_microseconds) {
  return Recv(fd, buffer, size, flags, DeadlineAfter(timeout_microseconds));
}

ssize_t uk_timedSend(int fd, const void* data, size_t size, int flags,
                     int64_t timeout_microseconds) {
  return Send(fd, data, size, flags, DeadlineAfter(timeout_microseconds));
}

int uk_timedPoll(pollfd* fds, nfds_t count, int64_t timeout_microseconds) {
  return Poll(fds, count, DeadlineAfter(timeout_microseconds));
}

int uk_createSignalSet(uk_signal_set** set, const int* signals, int count) {
  if (set == nullptr) return Fail(EINVAL, "there is nowhere to store the signal set");
  if (signals == nullptr || count < 1) return Fail(EINVAL, "a signal set needs a signal");
  absl::StatusOr<SignalSet> created = SignalSet::Create({signals, signals + count});
  if (!created.ok()) return Fail(created.status());
  *set = new uk_signal_set{*std::move(created)};
  return 0;
}

int uk_waitSignal(uk_signal_set* set, int* signal, int64_t timeout_microseconds) {
  if (set == nullptr) return EINVAL;
  const int arrived = set->signals.Wait(DeadlineAfter(timeout_microseconds));
  if (arrived < 0) return errno;
  if (signal != nullptr) *signal = arrived;
  return 0;
}

void uk_destroySignalSet(uk_signal_set* set) { delete set; }

}  // extern "C"
}  // namespace uk::internal
