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

// preadv2 or pwritev2 with RWF_NOWAIT, on any descriptor. -EOPNOTSUPP if it or the kernel lacks
// that.
long TransferWithoutWaiting(int fd, bool reads, std::span<const iovec> pieces, off_t offset);

// These return -1 and set errno. The caller holds a Use of `fd`.
ssize_t ReadFile(int fd, std::span<const iovec> buffers, off_t offset);
ssize_t WriteFile(int fd, std::span<const iovec> pieces, off_t offset);
int SyncFile(int fd, bool data_only);
int OpenFile(int directory_fd, const char* path, int flags, mode_t mode);

// Whether reading the range is unlikely to wait for the disk.
bool IsCached(int fd, off_t offset, std::size_t size);

// Runs a system call that may block for long off the cpu_vp. Returns its result.
long SysOffCpuVp(Call::Attempt system_call);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_FILE_H_
