// The calls that move bytes. A _chk form whose check fails goes to libc, which ends the process.

#include "uk/sched/thread_local.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/io.h"

namespace uk::internal::interpose {
namespace {

// The bytes that a thread's reads of one descriptor have put side by side in thread-local storage.
struct Gathered {
  int fd = -1;
  char* begin = nullptr;
  char* end = nullptr;
};

// A loop that reads a whole message goes on where its last read stopped. The part that it has so
// far is no argument of the call, and yet must be there afterwards.
template <typename Receive>
ssize_t Gathering(int fd, void* buffer, Receive receive) {
  if (!IsShared(buffer, 0)) [[likely]] {
    return receive();
  }
  return WithCopies([&](PrivateCopies& own) {
    static const ThreadLocal<Gathered> of_thread;
    Gathered& gathered = *of_thread;
    auto* const start = static_cast<char*>(buffer);
    if (gathered.fd != fd || gathered.end != start) gathered = {fd, start, start};
    own.Of<const char>(gathered.begin, gathered.end - gathered.begin);
    const ssize_t size = receive();
    if (size > 0) gathered.end += size;
    return size;
  });
}

ssize_t Read(int fd, void* buffer, size_t size) {
  return Gathering(fd, buffer, [&] { return uk::Read(fd, buffer, size); });
}

ssize_t Recv(int fd, void* buffer, size_t size, int flags) {
  return Gathering(fd, buffer, [&] { return uk::Recv(fd, buffer, size, flags); });
}

ssize_t RecvFrom(int fd, void* buffer, size_t size, int flags, sockaddr* from,
                 socklen_t* from_size) {
  return Gathering(fd, buffer,
                   [&] { return uk::RecvFrom(fd, buffer, size, flags, from, from_size); });
}

ssize_t Pread(int fd, void* buffer, size_t size, off_t offset) {
  return Gathering(fd, buffer, [&] { return uk::Pread(fd, buffer, size, offset); });
}

}  // namespace

UK_REDIRECT(ssize_t, read, (int fd, void* buffer, size_t size), (fd, buffer, size),
            Read(fd, buffer, size))
UK_REDIRECT_IF(size <= room, ssize_t, __read_chk, (int fd, void* buffer, size_t size, size_t room),
               (fd, buffer, size, room), Read(fd, buffer, size))
UK_REDIRECT(ssize_t, write, (int fd, const void* data, size_t size), (fd, data, size),
            uk::Write(fd, data, size))

#define UK_VECTORED(name, Call)                                                             \
  UK_REDIRECT(ssize_t, name, (int fd, const iovec* pieces, int count), (fd, pieces, count), \
              uk::Call(fd, pieces, count))

UK_VECTORED(readv, Readv)
UK_VECTORED(writev, Writev)

// The forms with flags are redirected only without any. Their offset -1 is the file's position.
#define UK_VECTORED_AT(name, CallAt)                                                 \
  UK_REDIRECT(ssize_t, name, (int fd, const iovec* pieces, int count, off_t offset), \
              (fd, pieces, count, offset), uk::CallAt(fd, pieces, count, offset))
#define UK_VECTORED_WITH_FLAGS(name, CallAt, Call)                       \
  UK_REDIRECT_IF(                                                        \
      flags == 0, ssize_t, name,                                         \
      (int fd, const iovec* pieces, int count, off_t offset, int flags), \
      (fd, pieces, count, offset, flags),                                \
      offset == -1 ? uk::Call(fd, pieces, count) : uk::CallAt(fd, pieces, count, offset))

// Each of these has a twin for programs built with _FILE_OFFSET_BITS=64.
#define UK_POSITIONAL(bits, v2)                                                             \
  UK_REDIRECT(ssize_t, pread##bits, (int fd, void* buffer, size_t size, off_t offset),      \
              (fd, buffer, size, offset), Pread(fd, buffer, size, offset))                  \
  UK_REDIRECT_IF(size <= room, ssize_t, __pread##bits##_chk,                                \
                 (int fd, void* buffer, size_t size, off_t offset, size_t room),            \
                 (fd, buffer, size, offset, room), Pread(fd, buffer, size, offset))         \
  UK_REDIRECT(ssize_t, pwrite##bits, (int fd, const void* data, size_t size, off_t offset), \
              (fd, data, size, offset), uk::Pwrite(fd, data, size, offset))                 \
  UK_VECTORED_AT(preadv##bits, Preadv)                                                      \
  UK_VECTORED_AT(pwritev##bits, Pwritev)                                                    \
  UK_VECTORED_WITH_FLAGS(preadv##v2, Preadv, Readv)                                         \
  UK_VECTORED_WITH_FLAGS(pwritev##v2, Pwritev, Writev)                                      \
  UK_REDIRECT(ssize_t, sendfile##bits, (int out, int in, off_t* offset, size_t size),       \
              (out, in, offset, size), uk::SendFile(out, in, offset, size))

UK_POSITIONAL(, 2)
UK_POSITIONAL(64, 64v2)

UK_REDIRECT(int, fsync, (int fd), (fd), uk::Fsync(fd))
UK_REDIRECT(int, fdatasync, (int fd), (fd), uk::Fdatasync(fd))

UK_REDIRECT(ssize_t, recv, (int fd, void* buffer, size_t size, int flags),
            (fd, buffer, size, flags), Recv(fd, buffer, size, flags))
UK_REDIRECT_IF(size <= room, ssize_t, __recv_chk,
               (int fd, void* buffer, size_t size, size_t room, int flags),
               (fd, buffer, size, room, flags), Recv(fd, buffer, size, flags))
UK_REDIRECT(ssize_t, recvfrom,
            (int fd, void* buffer, size_t size, int flags, sockaddr* from, socklen_t* from_size),
            (fd, buffer, size, flags, from, from_size),
            RecvFrom(fd, buffer, size, flags, from, from_size))
UK_REDIRECT_IF(size <= room, ssize_t, __recvfrom_chk,
               (int fd, void* buffer, size_t size, size_t room, int flags, sockaddr* from,
                socklen_t* from_size),
               (fd, buffer, size, room, flags, from, from_size),
               RecvFrom(fd, buffer, size, flags, from, from_size))
UK_REDIRECT(ssize_t, recvmsg, (int fd, msghdr* message, int flags), (fd, message, flags),
            uk::RecvMsg(fd, message, flags))

UK_REDIRECT(ssize_t, send, (int fd, const void* data, size_t size, int flags),
            (fd, data, size, flags), uk::Send(fd, data, size, flags))
UK_REDIRECT(ssize_t, sendto,
            (int fd, const void* data, size_t size, int flags, const sockaddr* to,
             socklen_t to_size),
            (fd, data, size, flags, to, to_size), uk::SendTo(fd, data, size, flags, to, to_size))
UK_REDIRECT(ssize_t, sendmsg, (int fd, const msghdr* message, int flags), (fd, message, flags),
            uk::SendMsg(fd, message, flags))

}  // namespace uk::internal::interpose
