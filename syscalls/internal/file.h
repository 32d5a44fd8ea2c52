// Regular files and block devices, which poll calls always ready. What the page cache holds is read
// in place; all else waits for the disk in the ring, on an io_vp or through Offload.

#ifndef UK_SYSCALLS_INTERNAL_FILE_H_
#define UK_SYSCALLS_INTERNAL_FILE_H_

#include <sys/types.h>
#include <sys/uio.h>

#include <span>

#include "uk/syscalls/internal/call.h"

namespace uk::internal {

// As an offset: the descriptor's own position.
inline constexpr off_t kFilePosition = -1;

// The S_IFMT bits of the descriptor's mode, or 0.
mode_t TypeOf(int fd);

// BeginStep for a call on a file. No deadline refuses it, since it waits for nothing that a
// deadline could end. Cancellation refuses only one that `only_reads`, which loses nothing by that.
int BeginFileStep(bool only_reads);

// preadv2 or pwritev2 with RWF_NOWAIT, on any descriptor. -EOPNOTSUPP if it or the kernel lacks
// that. The same for EPERM and EACCES, which may be a sandbox's: if they are not, the plain call
// gives them too.
long TransferWithoutWaiting(int fd, bool reads, std::span<const iovec> pieces, off_t offset);

// These return -1 and set errno. The caller holds a Use of `fd`.
ssize_t ReadFile(int fd, std::span<const iovec> buffers, off_t offset);
ssize_t WriteFile(int fd, std::span<const iovec> pieces, off_t offset);
int SyncFile(int fd, bool data_only);

// Whether reading the range is unlikely to wait for the disk.
bool IsCached(int fd, off_t offset, std::size_t size);

// Runs a system call that may block for long off the cpu_vp. Returns its result.
long SysOffCpuVp(Call::Attempt system_call);
// The same for one that can raise SIGPIPE or SIGXFSZ, which then goes to the caller.
long WriteOffCpuVp(Call::Attempt system_call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_FILE_H_
