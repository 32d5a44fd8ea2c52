#include "uk/syscalls/internal/device.h"

#include <asm/termbits.h>
#include <fcntl.h>
#include <sys/ioctl.h>

#include <atomic>
#include <climits>
#include <cstdint>
#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/pieces.h"
#include "uk/syscalls/internal/stand_in.h"

namespace uk::internal {
namespace {

// Poll denies some room that a write would find, such as the rest of a FIFO's last page, and a
// write in parts can be interleaved with others. So this many writes at once are left wholly to the
// kernel, at the price of a kernel thread each while they wait.
constexpr int kMaxWholeWrites = 16;
constinit std::atomic<int> whole_writes{0};

// Whether a read of a terminal can end while poll says that it is not ready. Outside canonical
// mode it can at VTIME, or with fewer than VMIN bytes. In the background it is stopped or refused.
bool TerminalDecides(int fd) {
  termios mode{};
  int number = 0;
  // The master of a pseudo-terminal reports the other side's mode.
  if (Sys(SYS_ioctl, fd, TCGETS, &mode) != 0 || Sys(SYS_ioctl, fd, TIOCGPTN, &number) == 0) {
    return false;
  }
  if ((mode.c_lflag & ICANON) == 0 && mode.c_cc[VMIN] != 1) return true;
  return Sys(SYS_ioctl, fd, TIOCGPGRP, &number) == 0 && number != Sys(SYS_getpgid, 0);
}

// Whether a write that the kernel has left short would take more. A FIFO or a terminal that has its
// other end stops early only for a signal, such as the one that stops the process.
bool TakesTheRest(int fd) {
  termios mode{};
  return (TypeOf(fd) == S_IFIFO || Sys(SYS_ioctl, fd, TCGETS, &mode) == 0) && EventsNow(fd, 0) == 0;
}

// Up to PIPE_BUF bytes, for which readiness promises room. Up to that size a write stays whole.
long WriteModestly(int fd, std::span<const iovec> pieces) {
  std::size_t size = 0;
  std::size_t count = 0;
  while (count < pieces.size() && (size += pieces[count].iov_len) <= PIPE_BUF) ++count;
  if (count < pieces.size() && size == pieces[count].iov_len) {
    return Sys(SYS_write, fd, pieces[count].iov_base, PIPE_BUF);
  }
  return PlainTransfer(fd, /*reads=*/false, pieces.first(count));
}

}  // namespace

long PlainTransfer(int fd, bool reads, std::span<const iovec> pieces) {
  // Only these reach a driver without any bytes.
  if (pieces.size() == 1) {
    return Sys(reads ? SYS_read : SYS_write, fd, pieces[0].iov_base, pieces[0].iov_len);
  }
  return Sys(reads ? SYS_readv : SYS_writev, fd, pieces.data(), pieces.size());
}

long TryToReadDevice(Call& call, const struct stat& status, std::span<const iovec> buffers) {
  const int fd = call.fd();
  const auto read = [&] { return PlainTransfer(fd, /*reads=*/true, buffers); };
  if (!call.Blocks()) return read();
  const auto read_elsewhere = [&] {
    StandIn stand_in;
    return call.Through(stand_in, read);
  };
  // An eventfd and its like refuse less than a word at once.
  const std::size_t least = (status.st_mode & S_IFMT) == 0 ? sizeof(std::uint64_t) : 1;
  if (SizeOf(buffers) < least || (S_ISCHR(status.st_mode) && TerminalDecides(fd))) {
    return read_elsewhere();
  }
  if (EventsNow(fd, POLLIN) != 0) return IfReady(call, POLLIN, read_elsewhere);

  const long access = Sys(SYS_fcntl, fd, F_GETFL) & O_ACCMODE;
  if (access == O_WRONLY) return -EBADF;
  if (!S_ISFIFO(status.st_mode) || access != O_RDONLY) return -EAGAIN;
  // Poll is silent on a FIFO that has never had a writer. vmsplice tells, and otherwise reads.
  const long size = Sys(SYS_vmsplice, fd, buffers.data(), buffers.size(), SPLICE_F_NONBLOCK);
  return size >= 0 || size == -EAGAIN ? size : read_elsewhere();
}

long DeviceWriter::TryToWrite(std::span<const iovec> pieces) {
  const auto write = [&] { return PlainTransfer(call_.fd(), /*reads=*/false, pieces); };
  if (!call_.Blocks()) return write();
  const auto write_modestly = [&] { return WriteModestly(call_.fd(), pieces); };
  const std::size_t size = SizeOf(pieces);
  const long result = Try(write, write_modestly, size);
  const bool is_short = result > 0 && static_cast<std::size_t>(result) < size;
  if (is_short && finished_ && call_.cut_short() == 0 && TakesTheRest(call_.fd())) {
    tried_ = finished_ = false;
  }
  return result;
}

long DeviceWriter::Try(Call::Attempt whole, Call::Attempt modest, std::size_t size) {
  if (!std::exchange(tried_, true) && !call_.only_tries()) {
    long result = -EAGAIN;
    if (++whole_writes <= kMaxWholeWrites) {
      StandIn stand_in;
      if (stand_in.can_interrupt()) result = call_.Through(stand_in, whole, size);
    }
    --whole_writes;
    finished_ = result != -EAGAIN;
    if (finished_) return result;
  }
  if ((Sys(SYS_fcntl, call_.fd(), F_GETFL) & O_ACCMODE) == O_RDONLY) return -EBADF;
  const auto write_elsewhere = [&] {
    StandIn stand_in;
    const long result = call_.Through(stand_in, modest, size);
    finished_ = call_.cut_short() != 0;
    return result;
  };
  return size == 0 ? write_elsewhere() : IfReady(call_, POLLOUT, write_elsewhere);
}

}  // namespace uk::internal
