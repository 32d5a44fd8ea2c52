#include "uk/syscalls/internal/send_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <climits>
#include <csignal>
#include <memory>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/device.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/internal/signal_relay.h"
#include "uk/syscalls/internal/socket_setup.h"
#include "uk/syscalls/internal/stand_in.h"

namespace uk::internal {
namespace {

// The most that one system call sends, and so how far ahead the page cache is checked.
constexpr std::size_t kWindow = std::size_t{2} << 20;
constexpr std::size_t kCopyBufferSize = std::size_t{64} << 10;

bool SigpipeIsIgnored() {
  struct sigaction action {};
  return sigaction(SIGPIPE, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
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
      // A child or the holder of a duplicate may have cleared the flag.
      const bool is_unsure = out.owned() && out.descriptor().MayBeShared();
      const long flags = is_unsure ? Sys(SYS_fcntl, out.fd(), F_GETFL) : O_NONBLOCK;
      return WithoutBlocking(out.fd(), flags, [&] {
        return Sys(SYS_sendfile, out.fd(), in_fd, &offset, window_end - moved);
      });
    };
    const auto quiet_send = [&] { return masks ? WithoutSigpipe(send) : send(); };
    const long sent = out.Perform([&] {
      if (in_place) return quiet_send();
      return may_raise ? WriteOffCpuVp(send) : SysOffCpuVp(quiet_send);
    });
    if (sent <= 0) return ToPosix(moved, sent);
    moved += sent;
  }
  return static_cast<ssize_t>(moved);
}

// For a blocking socket, on which sendfile itself would hold the cpu_vp.
ssize_t SendCopies(Call& out, int in_fd, off_t start, std::size_t size) {
  // A read with O_DIRECT needs an aligned buffer.
  std::size_t room = std::min(size, kCopyBufferSize) + arch::kPageSize;
  const auto memory = std::make_unique_for_overwrite<char[]>(room);
  void* buffer = memory.get();
  std::align(arch::kPageSize, room - arch::kPageSize, buffer, room);
  std::size_t moved = 0;
  while (moved < size) {
    // sendfile moves whole pages, which shows in the bounds of datagrams.
    const off_t offset = start + static_cast<off_t>(moved);
    iovec piece{buffer, std::min(size - moved, kCopyBufferSize - offset % arch::kPageSize)};
    const ssize_t got = ReadFile(in_fd, {&piece, 1}, offset);
    if (got <= 0)
      return ToPosix(moved, got == 0 ? 0 : errno == EISDIR || errno == ESPIPE ? -EINVAL : -errno);
    piece.iov_len = got;
    const ssize_t sent = SendMessage(out, MessageOf({&piece, 1}), 0);
    // After a reset, sendfile goes on until a send has taken the error.
    if (sent < 0 || (sent != got && errno != EPIPE))
      return ToPosix(moved, sent < 0 ? -errno : sent);
    moved += sent;
  }
  return static_cast<ssize_t>(moved);
}

ssize_t SendToSocket(int out_fd, int in_fd, off_t* offset, std::size_t size, Deadline deadline) {
  // A call that sends nothing checks the arguments.
  const long checked = Sys(SYS_sendfile, out_fd, in_fd, offset, 0);
  const off_t start = offset != nullptr ? *offset : Sys(SYS_lseek, in_fd, 0, SEEK_CUR);
  if (checked < 0 || start < 0) return ToPosix(checked < 0 ? checked : -EINVAL);
  const ssize_t sent = SendFileTo({out_fd}, in_fd, start, size, deadline);
  if (sent > 0 && offset != nullptr) *offset = start + sent;
  if (sent > 0 && offset == nullptr) Sys(SYS_lseek, in_fd, start + sent, SEEK_SET);
  return sent;
}

// sendfile keeps a pipe locked while it waits for input, and the pipe's reader would then block its
// cpu_vp. Returns 0 or minus the error.
long AwaitInputForPipe(int out_fd, int in_fd, Deadline deadline) {
  const mode_t type = TypeOf(in_fd);
  if ((type != S_IFSOCK && type != S_IFCHR) || EventsNow(out_fd, 0) != 0) return 0;
  Call in({in_fd}, kRead, deadline);
  if (in.error() != 0) return in.error();
  Use out;
  if (const int error = in.AlsoUse(out_fd, out); error != 0) return error;
  if ((Sys(SYS_fcntl, out_fd, F_GETFL) & O_NONBLOCK) != 0) in.DoNotWait();
  return in.Perform([&]() -> long { return EventsNow(in_fd, POLLIN) != 0 ? 0 : -EAGAIN; });
}

// To all else, the system call itself is made by another kernel thread.
ssize_t SendElsewhere(int out_fd, mode_t type, int in_fd, off_t* offset, std::size_t size,
                      Deadline deadline) {
  if (type == S_IFIFO && offset == nullptr && size != 0) {
    if (const long error = AwaitInputForPipe(out_fd, in_fd, deadline)) return ToPosix(error);
  }
  Call out({out_fd}, kWrite, deadline);
  if (out.error() != 0) return ToPosix(out.error());
  Use in;
  if (const int error = out.AlsoUse(in_fd, in); error != 0) return ToPosix(error);
  const auto send = [&] { return Sys(SYS_sendfile, out_fd, in_fd, offset, size); };
  if (type == S_IFREG || type == S_IFBLK) {
    BeginFileStep(/*only_reads=*/false);
    return ToPosix(WriteOffCpuVp(send));
  }
  // The number may have been a socket's, whose probation would end the stand-in's call.
  const bool blocks = out.SurelyBlocks();
  DeviceWriter device(out);
  const long sent = out.Perform([&] {
    if (blocks) return device.Try(send, send, size);
    StandIn stand_in;
    return out.Through(stand_in, send, size);
  });
  return sent > 0 ? ToPosix(sent, out.cut_short()) : ToPosix(sent);
}

}  // namespace

ssize_t SendFileTo(Fd out_fd, int in_fd, off_t offset, std::size_t size, Deadline deadline) {
  Call out(out_fd, kSend, deadline);
  if (out.error() != 0) return ToPosix(out.error());
  Use in;
  if (const int error = out.AlsoUse(in_fd, in); error != 0) return ToPosix(error);
  if (offset < 0) return ToPosix(-EINVAL);
  size = std::min<std::size_t>(size, SSIZE_MAX - offset);
  if (!out.owned() && out.SurelyBlocks()) return SendCopies(out, in_fd, offset, size);
  return SendPages(out, in_fd, offset, size, /*may_raise=*/out_fd.epoch == 0);
}

ssize_t SendFileToAny(int out_fd, int in_fd, off_t* offset, std::size_t size, Deadline deadline) {
  // The caller's may be thread-local, and so a neighbour's too while the call waits.
  off_t place = offset != nullptr ? *offset : 0;
  off_t* const own = offset != nullptr ? &place : nullptr;
  size = std::min<std::size_t>(size, SSIZE_MAX - std::max<off_t>(place, 0));
  const mode_t type = TypeOf(out_fd);
  const ssize_t sent = type == S_IFSOCK ? SendToSocket(out_fd, in_fd, own, size, deadline)
                                        : SendElsewhere(out_fd, type, in_fd, own, size, deadline);
  if (offset != nullptr) *offset = place;
  return sent;
}

}  // namespace uk::internal
