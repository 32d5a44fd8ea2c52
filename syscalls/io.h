// The POSIX I/O calls, on any descriptor, with an optional deadline. Where the system call would
// block, only the calling user thread waits. On a kernel thread they simply block.
//
//   ssize_t size = uk::Read(fd, buffer, sizeof buffer, absl::Seconds(5));
//   if (size < 0 && errno == ETIMEDOUT) ...
//
// Results and errno are those of the system call, so a descriptor's own O_NONBLOCK, SO_RCVTIMEO and
// SO_SNDTIMEO count, and a write to a closed peer raises SIGPIPE. These errors are added:
//
//   ETIMEDOUT  The deadline passed, or that of an enclosing CancelScope.
//   ECANCELED  The thread, or an enclosing CancelScope, was cancelled.
//   EINTR      ThreadRef::Signal. A process signal never interrupts a user thread's call.
//   EBADF      Another thread called Close on the descriptor while a user thread waited, or an
//              interposed dup2 over it.
//
// A call that has moved some bytes when it is cut short returns their number, and sets errno too.
// A thread that is cancelled, or whose scope's deadline has passed, has its calls refused even if
// they would not have to wait.
//
// Regular files and block devices are the exception, so that a program can log a timeout and save
// its state. No deadline applies to a call on one, and nothing cuts it short. Cancellation refuses
// only a read, or an Open that is only for reading a file, and that before it begins. A write to
// /dev/null counts as one to a file. An Open that waits for a FIFO's other end, or for a device,
// ends like any other wait.
//
// The README lists the few ways in which results still differ from the system call's.
//
// For sockets, uk::Socket is both simpler and faster.

#ifndef UK_SYSCALLS_IO_H_
#define UK_SYSCALLS_IO_H_

#include <poll.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/uio.h>

#include <cstddef>

#include "uk/context/thread_errno.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/version.h"

namespace uk {

ssize_t Read(int fd, void* buffer, std::size_t size, Deadline deadline = {});
ssize_t Write(int fd, const void* data, std::size_t size, Deadline deadline = {});
ssize_t Readv(int fd, const iovec* pieces, int count, Deadline deadline = {});
ssize_t Writev(int fd, const iovec* pieces, int count, Deadline deadline = {});

ssize_t Recv(int fd, void* buffer, std::size_t size, int flags, Deadline deadline = {});
ssize_t Send(int fd, const void* data, std::size_t size, int flags, Deadline deadline = {});
ssize_t RecvFrom(int fd, void* buffer, std::size_t size, int flags, sockaddr* from,
                 socklen_t* from_size, Deadline deadline = {});
ssize_t SendTo(int fd, const void* data, std::size_t size, int flags, const sockaddr* to,
               socklen_t to_size, Deadline deadline = {});
ssize_t RecvMsg(int fd, msghdr* message, int flags, Deadline deadline = {});
ssize_t SendMsg(int fd, const msghdr* message, int flags, Deadline deadline = {});
ssize_t SendFile(int out_fd, int in_fd, off_t* offset, std::size_t size, Deadline deadline = {});

// accept4. Without io_uring, a blocking listener that another process also accepts from can block
// the cpu_vp until the next connection. Listener::Adopt has no such limit.
int Accept(int fd, sockaddr* peer, socklen_t* peer_size, int flags = 0, Deadline deadline = {});
int Connect(int fd, const sockaddr* peer, socklen_t peer_size, Deadline deadline = {});

// Returns 0 at `deadline`, as poll does. A descriptor that is closed meanwhile gets POLLNVAL.
// After an interposed dup2 it goes on with the new file.
int Poll(pollfd* fds, nfds_t count, Deadline deadline = {});

int Open(const char* path, int flags, mode_t mode = 0);
int OpenAt(int directory_fd, const char* path, int flags, mode_t mode = 0);
ssize_t Pread(int fd, void* buffer, std::size_t size, off_t offset);
ssize_t Pwrite(int fd, const void* data, std::size_t size, off_t offset);
ssize_t Preadv(int fd, const iovec* pieces, int count, off_t offset);
ssize_t Pwritev(int fd, const iovec* pieces, int count, off_t offset);
int Fsync(int fd);
int Fdatasync(int fd);

// Ends the calls that wait on `fd`, and closes it once they have let go, so that none of them can
// reach the next descriptor with that number. Never cancelled. A close that lingers
// blocks the calling kernel thread and no other, so make it inside Offload. EBADF for one of the
// runtime's own descriptors.
int Close(int fd);

}  // namespace uk

#endif  // UK_SYSCALLS_IO_H_
