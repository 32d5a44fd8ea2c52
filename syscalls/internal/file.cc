#include "uk/syscalls/internal/file.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdint>

#include "uk/reactor/internal/sys.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal {
namespace {

constexpr long kCachestat = 451;            // Linux 6.5.
constexpr std::uint32_t kRingDataSync = 1;  // IORING_FSYNC_DATASYNC.

// A ring does not lock the file position, so it gets only requests with an offset of their own.
long OnDisk(const Call& call, IoRequest request, Call::Attempt system_call) {
  if (static_cast<off_t>(request.offset) != kFilePosition && RingServes(kIoVp)) {
    static constinit const std::atomic<bool> kNeverClosed{false};
    request.fd = call.fd();
    NoteIo();
    AwaitIo({&request, 1}, kIoVp, {.what = "disk", .fd = call.fd(), .interruptible = false},
            kNeverClosed);
    NoteIo();
    if (request.result != -EAGAIN && request.result != -ECANCELED && request.result != -EINTR) {
      return request.result;
    }
  }
  return SysOffCpuVp(system_call);
}

long TransferOnDisk(const Call& call, IoRequest::Op op, std::span<const iovec> pieces,
                    off_t offset) {
  const IoRequest request{.op = op,
                          .address = pieces.data(),
                          .length = static_cast<std::uint32_t>(pieces.size()),
                          .offset = static_cast<std::uint64_t>(offset)};
  return OnDisk(call, request, [&] {
    return Sys(op == IoRequest::Op::kReadv ? SYS_preadv2 : SYS_pwritev2, call.fd(), pieces.data(),
               pieces.size(), offset, 0, 0);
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

int BeginOn(const Call& call) { return call.error() != 0 ? call.error() : BeginStep(); }

bool IsByteCached(int fd, off_t offset) {
  char byte = 0;
  const iovec piece{&byte, 1};
  return Sys(SYS_preadv2, fd, &piece, 1, offset, 0, RWF_NOWAIT) >= 0;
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

ssize_t ReadFile(Call& call, std::span<const iovec> buffers, off_t offset) {
  if (const int error = BeginOn(call); error != 0) return ToPosix(error);
  const bool direct = IsDirect(call.fd(), buffers);
  Pieces pieces(buffers);
  while (true) {
    const std::span<const iovec> step = pieces.next();
    const off_t at = offset == kFilePosition ? offset : offset + static_cast<off_t>(pieces.moved());
    long size = -EAGAIN;
    if (!direct) size = Sys(SYS_preadv2, call.fd(), step.data(), step.size(), at, 0, RWF_NOWAIT);
    NoteIo();
    // A cached read also stops at the first page that is missing. One from the disk does not.
    bool at_end = size == 0;
    if (size == -EAGAIN || size == -EOPNOTSUPP || size == -EINTR) {
      size = TransferOnDisk(call, IoRequest::Op::kReadv, step, at);
      at_end = size >= 0 && Pieces(step).Advance(size);
    }
    if (size < 0) return ToPosix(pieces.moved(), size);
    if (!pieces.Advance(size) || at_end) return static_cast<ssize_t>(pieces.moved());
  }
}

// Never in place: most file systems refuse RWF_NOWAIT here, and the rest may split an append.
ssize_t WriteFile(Call& call, std::span<const iovec> pieces, off_t offset) {
  if (const int error = BeginOn(call); error != 0) return ToPosix(error);
  // A ring would ignore the offset.
  if (offset != kFilePosition && !IsSeekable(call.fd())) return ToPosix(-ESPIPE);
  return ToPosix(TransferOnDisk(call, IoRequest::Op::kWritev, pieces, offset));
}

int SyncFile(Call& call, bool data_only) {
  if (const int error = BeginOn(call); error != 0) return ToPosix<int>(error);
  return ToPosix<int>(
      OnDisk(call, {.op = IoRequest::Op::kFsync, .flags = data_only ? kRingDataSync : 0},
             [&] { return Sys(data_only ? SYS_fdatasync : SYS_fsync, call.fd()); }));
}

// Opening a FIFO or a device may wait for another process, and opening a file for a lease or the
// disk. So only a regular file or directory whose path is cached is opened in place, without
// blocking. Looking first costs two more system calls, but opening a FIFO by mistake would release
// the process at its other end.
int OpenFile(int directory_fd, const char* path, int flags, mode_t mode) {
  if (const int error = BeginStep(); error != 0) return ToPosix<int>(error);
  const auto open_cached = [&](int how_flags) {
    const open_how how{.flags = static_cast<std::uint32_t>(how_flags), .resolve = RESOLVE_CACHED};
    return Sys(SYS_openat2, directory_fd, path, &how, sizeof how);
  };
  const auto cannot_block = [&] {
    if ((flags & (O_NONBLOCK | O_DIRECTORY | O_PATH)) != 0) return true;
    const long place = open_cached(O_PATH | O_CLOEXEC | (flags & O_NOFOLLOW));
    if (place < 0) return place == -ENOENT;
    struct stat status {};
    Sys(SYS_fstat, place, &status);
    Sys(SYS_close, place);
    return S_ISREG(status.st_mode) || S_ISDIR(status.st_mode);
  };
  const bool changes = (flags & (O_CREAT | O_TRUNC)) != 0 || (flags & O_TMPFILE) == O_TMPFILE;
  long fd = !changes && cannot_block() ? open_cached(flags) : -EAGAIN;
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
  const std::uint64_t last = range[0] + size - 1;
  // It may be refused, and on an overlay it counts nothing.
  if (Sys(kCachestat, fd, range, counts, 0) == 0 && counts[0] != 0) {
    return counts[0] > last / arch::kPageSize - range[0] / arch::kPageSize;
  }
  return IsByteCached(fd, offset) && IsByteCached(fd, static_cast<off_t>(last));
}

}  // namespace uk::internal
