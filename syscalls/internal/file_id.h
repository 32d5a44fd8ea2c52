// Which file a descriptor number stands for just now.

#ifndef UK_SYSCALLS_INTERNAL_FILE_ID_H_
#define UK_SYSCALLS_INTERNAL_FILE_ID_H_

#include <sys/stat.h>

#include <cerrno>
#include <cstdint>

#include "uk/reactor/internal/interface.h"

namespace uk::internal {

// Two that differ are different files. Two that are equal may still be two openings of one.
struct FileId {
  enum class Kind : std::uint8_t { kUnknown, kNone, kSocket, kOther };

  static FileId Of(int fd) {
    struct stat status {};
    const long error = Sys(SYS_fstat, fd, &status);
    if (error != 0) return {error == -EBADF ? Kind::kNone : Kind::kUnknown};
    return {S_ISSOCK(status.st_mode) ? Kind::kSocket : Kind::kOther, status.st_dev, status.st_ino};
  }

  bool known() const { return kind != Kind::kUnknown; }
  bool operator==(const FileId&) const = default;

  Kind kind = Kind::kUnknown;
  dev_t device = 0;
  ino_t inode = 0;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_FILE_ID_H_
