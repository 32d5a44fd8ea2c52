// The C API: I/O, streams and process signals.

#include "uk/syscalls/io.h"

#include <fcntl.h>

#include <utility>

#include "syscalls/c_api/common.h"
#include "uk/syscalls/process.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/stdio_stream.h"

struct uk_signal_set {
  uk::SignalSet signals;
};

struct uk_stream {
  uk::StdioStream stream;
};

namespace uk::internal {
namespace {

template <typename Result>
Result Invalid(Result result) {
  errno = EINVAL;
  return result;
}

// What fread and fwrite do around a call that moves bytes.
template <typename Move>
size_t MoveItems(size_t size, size_t count, const uk_stream* stream, Move move) {
  size_t bytes = 0;
  if (stream == nullptr || __builtin_mul_overflow(size, count, &bytes)) return Invalid(0);
  if (bytes == 0) return 0;
  const ssize_t moved = move(bytes);
  return moved < 0 ? 0 : moved / size;
}

}  // namespace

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

pid_t uk_waitpid(pid_t pid, int* status, int options) { return WaitPid(pid, status, options); }

uk_stream* uk_fdopen(int fd) {
  return fcntl(fd, F_GETFD) < 0 ? nullptr : new uk_stream{StdioStream(fd)};
}

char* uk_fgets(char* line, int size, uk_stream* stream) {
  if (line == nullptr || size < 1 || stream == nullptr) return Invalid(nullptr);
  ssize_t length = 0;
  if (size > 1) {
    length = stream->stream.ReadLine({line, static_cast<size_t>(size - 1)});
    if (length == 0) errno = 0;
    if (length <= 0) return nullptr;
  }
  line[length] = '\0';
  return line;
}

size_t uk_fread(void* buffer, size_t size, size_t count, uk_stream* stream) {
  return MoveItems(size, count, stream, [&](size_t bytes) {
    return stream->stream.Read({static_cast<char*>(buffer), bytes});
  });
}

size_t uk_fwrite(const void* data, size_t size, size_t count, uk_stream* stream) {
  return MoveItems(size, count, stream, [&](size_t bytes) {
    return stream->stream.Write({static_cast<const char*>(data), bytes});
  });
}

int uk_fprintf(uk_stream* stream, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int size = uk_vfprintf(stream, format, arguments);
  va_end(arguments);
  return size;
}

int uk_vfprintf(uk_stream* stream, const char* format, va_list arguments) {
  if (stream == nullptr || format == nullptr) return Invalid(-1);
  return stream->stream.VPrintf(format, arguments);
}

int uk_fflush(uk_stream* stream) {
  return stream != nullptr ? stream->stream.Flush() : Invalid(-1);
}

int uk_fclose(uk_stream* stream) {
  if (stream == nullptr) return Invalid(-1);
  return std::unique_ptr<uk_stream>(stream)->stream.Close();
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
