#include "uk/syscalls/internal/file.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

constexpr long kCachestat = 451;            // Linux 6.5.
constexpr std::uint32_t kRingDataSync = 1;  // IORING_FSYNC_DATASYNC.

// A ring does not lock the file position, so it gets only requests with an offset of their own.
long OnDisk(const IoRequest& request, Call::Attempt system_call) {
  if (static_cast<off_t>(request.offset) != kFilePosition && RingServes(kIoVp) &&
      !CallerMayMigrate()) {
    const int result =
        RunInRing(request, kIoVp, {.what = "disk", .fd = request.fd, .interruptible = false});
    if (result != -EAGAIN) return result;
  }
  return SysOffCpuVp(system_call);
}

long TransferOnDisk(int fd, IoRequest::Op op, std::span<const iovec> pieces, off_t offset) {
  const IoRequest request{.op = op,
                          .fd = fd,
                          .address = pieces.data(),
                          .length = static_cast<std::uint32_t>(pieces.size()),
                          .offset = static_cast<std::uint64_t>(offset)};
  return OnDisk(request, [&] {
    const bool reads = op == IoRequest::Op::kReadv;
    return offset == kFilePosition
               ? Sys(reads ? SYS_readv : SYS_writev, fd, pieces.data(), pieces.size())
               : Sys(reads ? SYS_preadv : SYS_pwritev, fd, pieces.data(), pieces.size(), offset, 0);
  });
}

// With O_DIRECT even RWF_NOWAIT waits for the device. Only an aligned read can be direct.
bool IsDirect(int fd, std::span<const iovec> pieces) {
  constexpr std::uintptr_t kSector = 512;
  if (pieces.empty() || pieces.front().iov_len % kSector != 0 ||
      reinterpret_cast<std::uintptr_t>(pieces.front().iov_base) % kSector != 0) {
    return false;
  }
  const long flags = Sys(SYS_fcntl, fd, F_GETFL);
  return flags >= 0 && (flags & O_DIRECT) != 0;
}

bool IsSeekable(int fd) { return Sys(SYS_lseek, fd, 0, SEEK_CUR) != -ESPIPE; }

// A cached read also stops at the first page that is missing, on Linux 5.9 and 5.10 even with 0.
bool IsAtEnd(int fd, off_t offset) {
  struct stat status {};
  if (Sys(SYS_fstat, fd, &status) < 0 || !S_ISREG(status.st_mode)) return false;
  return (offset == kFilePosition ? Sys(SYS_lseek, fd, 0, SEEK_CUR) : offset) >= status.st_size;
}

long ReadCachedByte(int fd, off_t offset) {
  char byte = 0;
  const iovec piece{&byte, 1};
  return TransferWithoutWaiting(fd, /*reads=*/true, {&piece, 1}, offset);
}

// Opening a FIFO or a device may wait for another process, and opening a file for a lease or the
// disk. So this opens only a regular file or directory whose path is cached, without blocking.
// Looking first costs three more system calls, but opening a FIFO by mistake would release the
// process at its other end. Any error but -ENOENT may be for want of waiting.
long OpenInPlace(int directory_fd, const char* path, int flags) {
  if ((flags & (O_CREAT | O_TRUNC)) != 0 || (flags & O_TMPFILE) == O_TMPFILE) return -EAGAIN;
  const auto open_cached = [&](int how_flags) {
    const open_how how{.flags = static_cast<std::uint32_t>(how_flags), .resolve = RESOLVE_CACHED};
    return Sys(SYS_openat2, directory_fd, path, &how, sizeof how);
  };
  if ((flags & (O_NONBLOCK | O_DIRECTORY | O_PATH)) != 0) return open_cached(flags);

  const long place = open_cached(O_PATH | O_CLOEXEC | (flags & O_NOFOLLOW));
  if (place < 0) return place;
  struct stat status {};
  Sys(SYS_fstat, place, &status);
  Sys(SYS_close, place);
  if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) return -EAGAIN;
  const long fd = open_cached(flags | O_NONBLOCK);
  if (fd >= 0) Sys(SYS_fcntl, fd, F_SETFL, flags);
  return fd;
}

}  // namespace

long SysOffCpuVp(Call::Attempt system_call) {
  long result = 0;
  RunOffCpuVp([&] {
    NoteIo();
    do {
      result = system_call();
    } while (result == -EINTR);
    NoteIo();
  });
  return result;
}

long TransferWithoutWaiting(int fd, bool reads, std::span<const iovec> pieces, off_t offset) {
  const long size = Sys(reads ? SYS_preadv2 : SYS_pwritev2, fd, pieces.data(), pieces.size(),
                        offset, 0, RWF_NOWAIT);
  NoteIo();
  return size == -ENOSYS ? -EOPNOTSUPP : size;
}

ssize_t ReadFile(int fd, std::span<const iovec> buffers, off_t offset) {
  if (const int error = BeginStep(); error != 0) return ToPosix(error);
  Pieces pieces(buffers);
  const auto place = [&] {
    return offset == kFilePosition ? offset : offset + static_cast<off_t>(pieces.moved());
  };
  if (!IsDirect(fd, buffers)) {
    const long size = TransferWithoutWaiting(fd, /*reads=*/true, buffers, offset);
    if (size >= 0 && (!pieces.Advance(size) || IsAtEnd(fd, place()))) return size;
    if (size < 0 && size != -EAGAIN && size != -EOPNOTSUPP && size != -EINTR) return ToPosix(size);
  }
  while (true) {
    const std::span<const iovec> step = pieces.next();
    const long size = TransferOnDisk(fd, IoRequest::Op::kReadv, step, place());
    if (size < 0) return ToPosix(pieces.moved(), size);
    const bool is_short = Pieces(step).Advance(size);
    if (!pieces.Advance(size) || is_short) return static_cast<ssize_t>(pieces.moved());
  }
}

// Never in place: most file systems refuse RWF_NOWAIT here, and the rest may split an append.
ssize_t WriteFile(int fd, std::span<const iovec> pieces, off_t offset) {
  if (const int error = BeginStep(); error != 0) return ToPosix(error);
  // A ring would ignore the offset.
  if (offset != kFilePosition && !IsSeekable(fd)) return ToPosix(-ESPIPE);
  return ToPosix(TransferOnDisk(fd, IoRequest::Op::kWritev, pieces, offset));
}

int SyncFile(int fd, bool data_only) {
  if (const int error = BeginStep(); error != 0) return ToPosix<int>(error);
  return ToPosix<int>(
      OnDisk({.op = IoRequest::Op::kFsync, .fd = fd, .flags = data_only ? kRingDataSync : 0},
             [&] { return Sys(data_only ? SYS_fdatasync : SYS_fsync, fd); }));
}

int OpenFile(int directory_fd, const char* path, int flags, mode_t mode) {
  if (const int error = BeginStep(); error != 0) return ToPosix<int>(error);
  long fd = OpenInPlace(directory_fd, path, flags);
  if (fd < 0 && fd != -ENOENT) {
    // Not on an io_vp, which the wait for a FIFO's other end would stop.
    fd = Offload([&] {
      long result = 0;
      do {
        result = Sys(SYS_openat, directory_fd, path, flags, mode);
      } while (result == -EINTR);
      return result;
    });
  }
  if (fd >= 0) ForgetHint(static_cast<int>(fd));
  return ToPosix<int>(fd);
}

bool IsCached(int fd, off_t offset, std::size_t size) {
  const std::uint64_t range[] = {static_cast<std::uint64_t>(offset), size};
  std::uint64_t counts[5] = {};  // The cached pages come first.
  const off_t last = offset + static_cast<off_t>(size - 1);
  // It may be refused, and on an overlay it counts nothing.
  if (Sys(kCachestat, fd, range, counts, 0) != 0 || counts[0] == 0) {
    return ReadCachedByte(fd, offset) >= 0 && ReadCachedByte(fd, last) >= 0;
  }
  // It also counts pages that are still on their way from the disk.
  return counts[0] > last / arch::kPageSize - range[0] / arch::kPageSize &&
         ReadCachedByte(fd, last) != -EAGAIN;
}

}  // namespace uk::internal
