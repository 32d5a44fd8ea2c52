#include "uk/syscalls/internal/send_file.h"

#include <pthread.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <memory>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/stream.h"

namespace uk::internal {
namespace {

// The most that one system call sends, and so how far ahead the page cache is checked.
constexpr std::size_t kWindow = std::size_t{2} << 20;
constexpr std::size_t kCopyBufferSize = std::size_t{64} << 10;

bool SigpipeIsIgnored() {
  struct sigaction action {};
  return sigaction(SIGPIPE, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

// sendfile has no MSG_NOSIGNAL. It can raise the signal and still report the bytes before it.
long WithoutSigpipe(Call::Attempt send) {
  constexpr std::uint64_t kSigpipe = std::uint64_t{1} << (SIGPIPE - 1);
  std::uint64_t blocked = 0;
  Sys(SYS_rt_sigprocmask, SIG_BLOCK, &kSigpipe, &blocked, kKernelSigsetSize);
  const long result = send();
  if ((blocked & kSigpipe) == 0) {
    static constexpr timespec kNoWait{};
    if (result != -EAGAIN) {
      Sys(SYS_rt_sigtimedwait, &kSigpipe, nullptr, &kNoWait, kKernelSigsetSize);
    }
    Sys(SYS_rt_sigprocmask, SIG_UNBLOCK, &kSigpipe, nullptr, kKernelSigsetSize);
  }
  return result;
}

// For an `out` with O_NONBLOCK.
ssize_t SendPages(Call& out, int in_fd, off_t start, std::size_t size, bool may_raise) {
  const bool masks = !may_raise && !SigpipeIsIgnored();
  std::size_t moved = 0;
  std::size_t window_end = 0;
  bool in_place = true;
  while (moved < size) {
    off_t offset = start + static_cast<off_t>(moved);
    if (moved == window_end) {
      window_end += std::min(size - moved, kWindow);
      in_place = out.thread() == nullptr || IsCached(in_fd, offset, window_end - moved);
      if (!in_place) out.LetAttemptsSuspend();
    }
    const auto send = [&] {
      return Sys(SYS_sendfile, out.fd(), in_fd, &offset, window_end - moved);
    };
    const auto quiet_send = [&] { return masks ? WithoutSigpipe(send) : send(); };
    const long sent =
        out.Perform([&] { return in_place ? quiet_send() : SysOffCpuVp(quiet_send); });
    if (sent <= 0) return ToPosix(moved, sent);
    moved += sent;
  }
  return static_cast<ssize_t>(moved);
}

// For a blocking `out`, on which sendfile itself would hold the cpu_vp.
ssize_t SendCopies(Call& out, int in_fd, off_t start, std::size_t size) {
  const auto buffer = std::make_unique_for_overwrite<char[]>(std::min(size, kCopyBufferSize));
  std::size_t moved = 0;
  while (moved < size) {
    iovec piece{buffer.get(), std::min(size - moved, kCopyBufferSize)};
    const ssize_t got = ReadFile(in_fd, {&piece, 1}, start + static_cast<off_t>(moved));
    if (got <= 0) return ToPosix(moved, got < 0 ? -errno : 0);
    piece.iov_len = got;
    const ssize_t sent = WriteWithin(out, {&piece, 1});
    if (sent != got) return ToPosix(moved, sent < 0 ? -errno : sent);
    moved += sent;
  }
  return static_cast<ssize_t>(moved);
}

}  // namespace

ssize_t SendFileTo(Fd out_fd, int in_fd, off_t offset, std::size_t size, Deadline deadline) {
  Call out(out_fd, kSend, deadline);
  if (out.error() != 0) return ToPosix(out.error());
  Use in;
  if (const int error = out.AlsoUse(in_fd, in); error != 0) return ToPosix(error);
  if (offset < 0) return ToPosix(-EINVAL);
  size = std::min<std::size_t>(size, SSIZE_MAX - offset);
  if (!out.owned() && out.Blocks()) return SendCopies(out, in_fd, offset, size);
  return SendPages(out, in_fd, offset, size, /*may_raise=*/out_fd.epoch == 0);
}

}  // namespace uk::internal
