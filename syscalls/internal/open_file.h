// open, which may wait for the disk, or for another process if it names a FIFO or a device.

#ifndef UK_SYSCALLS_INTERNAL_OPEN_FILE_H_
#define UK_SYSCALLS_INTERNAL_OPEN_FILE_H_

#include <sys/types.h>

namespace uk::internal {

// openat. It returns -1 and sets errno.
int OpenFile(int directory_fd, const char* path, int flags, mode_t mode);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_OPEN_FILE_H_
