// read and write on a descriptor of any kind. These return -1 and set errno.

#ifndef UK_SYSCALLS_INTERNAL_STREAM_H_
#define UK_SYSCALLS_INTERNAL_STREAM_H_

#include <sys/types.h>
#include <sys/uio.h>

#include <span>

#include "uk/sync/deadline.h"

namespace uk::internal {

ssize_t ReadAny(int fd, std::span<const iovec> pieces, Deadline deadline);
ssize_t WriteAny(int fd, std::span<const iovec> pieces, Deadline deadline);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_STREAM_H_
