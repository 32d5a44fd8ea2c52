#include "uk/syscalls/internal/file.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/signal_relay.h"

namespace uk::internal {
namespace {

constexpr long kCachestat = 451;            // Linux 6.5.
constexpr std::uint32_t kRingDataSync = 1;  // IORING_FSYNC_DATASYNC.

bool MayUseRing() { return RingServes(kIoVp) && !CallerMayMigrate(); }

// -EAGAIN if the ring has done nothing.
long OnDisk(const IoRequest& request) {
  return RunInRing(request, kIoVp, {.what = "disk", .fd = request.fd, .interruptible = false});
}

// A ring does not lock the file position, and ignores an offset where pread or pwrite would refuse
// it. A transfer of nothing tells whether they would.
bool RingKeepsTo(int fd, bool reads, off_t offset) {
  const iovec nothing{};
  return offset != kFilePosition && MayUseRing() &&
         Sys(reads ? SYS_preadv2 : SYS_pwritev2, fd, &nothing, 1, offset, 0, 0) == 0;
}

long TransferOnDisk(int fd, bool reads, std::span<const iovec> pieces, off_t offset) {
  if (RingKeepsTo(fd, reads, offset)) {
    const long size = OnDisk({.op = reads ? IoRequest::Op::kReadv : IoRequest::Op::kWritev,
                              .fd = fd,
                              .address = pieces.data(),
                              .length = static_cast<std::uint32_t>(pieces.size()),
                              .offset = static_cast<std::uint64_t>(offset)});
    // The ring's worker thread keeps a SIGXFSZ to itself.
    if (size != -EAGAIN && size != -EFBIG) return size;
  }
  const auto transfer = [&] {
    return offset == kFilePosition
               ? Sys(reads ? SYS_readv : SYS_writev, fd, pieces.data(), pieces.size())
               : Sys(reads ? SYS_preadv : SYS_pwritev, fd, pieces.data(), pieces.size(), offset, 0);
  };
  return reads ? SysOffCpuVp(transfer) : WriteOffCpuVp(transfer);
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

// Under a seccomp filter. cachestat is newer than many lists of allowed calls, and some of those
// kill the process instead of failing the call.
bool MayBeKilled() {
  static const long mode = Sys(SYS_prctl, PR_GET_SECCOMP);
  return mode != 0 && mode != -EINVAL;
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

long WriteOffCpuVp(Call::Attempt system_call) {
  SignalRelay relay;
  const long result = SysOffCpuVp([&] { return relay.Catch(system_call); });
  relay.Raise();
  return result;
}

mode_t TypeOf(int fd) {
  struct stat status {};
  Sys(SYS_fstat, fd, &status);
  return status.st_mode & S_IFMT;
}

int BeginFileStep(bool only_reads) {
  return BeginStep() == -ECANCELED && only_reads ? -ECANCELED : 0;
}

long TransferWithoutWaiting(int fd, bool reads, std::span<const iovec> pieces, off_t offset) {
  const long size = Sys(reads ? SYS_preadv2 : SYS_pwritev2, fd, pieces.data(), pieces.size(),
                        offset, 0, RWF_NOWAIT);
  NoteIo();
  return size == -ENOSYS || size == -EPERM || size == -EACCES ? -EOPNOTSUPP : size;
}

ssize_t ReadFile(int fd, std::span<const iovec> buffers, off_t offset) {
  if (const int error = BeginFileStep(/*only_reads=*/true); error != 0) return ToPosix(error);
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
    const long size = TransferOnDisk(fd, /*reads=*/true, step, place());
    if (size < 0) return ToPosix(pieces.moved(), size);
    const bool is_short = Pieces(step).Advance(size);
    if (!pieces.Advance(size) || is_short) return static_cast<ssize_t>(pieces.moved());
  }
}

// Never in place: most file systems refuse RWF_NOWAIT here, and the rest may split an append.
ssize_t WriteFile(int fd, std::span<const iovec> pieces, off_t offset) {
  BeginFileStep(/*only_reads=*/false);
  return ToPosix(TransferOnDisk(fd, /*reads=*/false, pieces, offset));
}

int SyncFile(int fd, bool data_only) {
  BeginFileStep(/*only_reads=*/false);
  const IoRequest request{
      .op = IoRequest::Op::kFsync, .fd = fd, .flags = data_only ? kRingDataSync : 0};
  const long result = MayUseRing() ? OnDisk(request) : -EAGAIN;
  if (result != -EAGAIN) return ToPosix<int>(result);
  return ToPosix<int>(SysOffCpuVp([&] { return Sys(data_only ? SYS_fdatasync : SYS_fsync, fd); }));
}

bool IsCached(int fd, off_t offset, std::size_t size) {
  const std::uint64_t range[] = {static_cast<std::uint64_t>(offset), size};
  std::uint64_t counts[5] = {};  // The cached pages come first.
  const off_t last = offset + static_cast<off_t>(size - 1);
  // It may be refused, and on an overlay it counts nothing.
  if (MayBeKilled() || Sys(kCachestat, fd, range, counts, 0) != 0 || counts[0] == 0) {
    return ReadCachedByte(fd, offset) >= 0 && ReadCachedByte(fd, last) >= 0;
  }
  // It also counts pages that are still on their way from the disk.
  return counts[0] > last / arch::kPageSize - range[0] / arch::kPageSize &&
         ReadCachedByte(fd, last) != -EAGAIN;
}

}  // namespace uk::internal
