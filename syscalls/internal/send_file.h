#ifndef UK_SYSCALLS_INTERNAL_SEND_FILE_H_
#define UK_SYSCALLS_INTERNAL_SEND_FILE_H_

#include <sys/types.h>

#include <cstddef>

#include "uk/sync/deadline.h"
#include "uk/syscalls/internal/owned_fd.h"

namespace uk::internal {

// sendfile to a socket, from `offset`, until all is sent or the file ends. It returns -1 and sets
// errno. An `out` with an epoch raises no SIGPIPE.
ssize_t SendFileTo(Fd out, int in_fd, off_t offset, std::size_t size, Deadline deadline);

// sendfile, whatever the descriptors are.
ssize_t SendFileToAny(int out_fd, int in_fd, off_t* offset, std::size_t size, Deadline deadline);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_SEND_FILE_H_
