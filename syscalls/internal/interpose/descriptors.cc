// The calls that make, change and end descriptors. Besides suspending where they must, they keep
// what the runtime knows of a descriptor true, whoever the caller is.

#include <fcntl.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <climits>
#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <optional>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk::internal::interpose {
namespace {

constexpr long kCloseRange = 436;  // Linux 5.9.

// A bit for each descriptor that may share its O_NONBLOCK and timeouts with another. For numbers
// beyond these, and for duplicates made unseen, a call finds out by itself a little later.
constexpr unsigned kTracked = 65536;
constinit std::atomic<std::uint64_t> duplicated[kTracked / 64];

std::uint64_t BitOf(int fd) { return std::uint64_t{1} << (fd % 64); }

bool IsDuplicated(int fd) {
  return static_cast<unsigned>(fd) < kTracked && (duplicated[fd / 64].load() & BitOf(fd)) != 0;
}

void Forget(int fd) {
  ForgetHint(fd);
  if (IsDuplicated(fd)) duplicated[fd / 64].fetch_and(~BitOf(fd));
}

// These take a call's result, and return it.

int Fresh(int fd) {
  if (Descriptor::Find(fd) != nullptr && MayWake()) NoteNewFd(fd);
  Forget(fd);
  return fd;
}

int Duplicated(int original, int copy) {
  if (copy < 0) return copy;
  ForgetHint(copy);
  for (const int fd : {original, copy}) {
    if (static_cast<unsigned>(fd) < kTracked) duplicated[fd / 64].fetch_or(BitOf(fd));
  }
  return copy;
}

int ModeChanged(int fd, int result) {
  ForgetHint(fd);
  if (!IsDuplicated(fd)) return result;
  for (unsigned word = 0; word < kTracked / 64; ++word) {
    for (std::uint64_t bits = duplicated[word].load(); bits != 0; bits &= bits - 1) {
      ForgetHint(static_cast<int>(word * 64 + std::countr_zero(bits)));
    }
  }
  return result;
}

// Not under a lock, which may be keeping the calls from their cpu_vp. Nor does a kernel thread wait
// to replace a log file, whose writes may be queued behind it in the pool of Offload.
bool AwaitsCalls(int fd, Parting::Kind kind) {
  return MaySuspend() || (MayWait() && (kind != Parting::kReplace || TypeOf(fd) != S_IFREG));
}

// Runs `act`, which is libc's, once the calls on `fd` have ended.
template <typename Act>
int AfterEndingCalls(int fd, Parting::Kind kind, Act act) {
  if (Descriptor::Find(fd) == nullptr || !MayWake()) return act();
  const auto retire = [&] {
    return ToPosix<int>(
        RetireFd({fd}, {.kind = kind, .awaits_calls = AwaitsCalls(fd, kind)}, [&]() -> long {
          const int result = act();
          return result < 0 ? -errno : result;
        }));
  };
  return MaySuspend() ? Suspending(retire) : retire();
}

// A child of vfork, _Fork or clone has copies of the runtime's descriptors, and may do with them as
// it likes.
bool MustSpare(int fd) { return IsRuntimeFd(fd) && Descriptor::IsTableOurs(); }

template <typename Call>
int Replace(int original, int target, Call replace) {
  // A call that will fail or do nothing must not disturb the target.
  if (original == target || Sys(SYS_fcntl, original, F_GETFD) < 0) return replace();
  if (MustSpare(target)) {
    Fatal("dup2 would replace descriptor %d, which belongs to the runtime", target);
  }
  return Duplicated(original, AfterEndingCalls(target, Parting::kReplace, replace));
}

bool NeedsMode(int flags) { return (flags & O_CREAT) != 0 || (flags & O_TMPFILE) == O_TMPFILE; }

// `attempt` fails with EAGAIN or EACCES while another holds the lock. Unlike a kernel thread that
// waits in the caller's place, this can be cancelled and uses up no pool.
template <typename Attempt>
int AwaitFileLock(Attempt attempt) {
  for (Intervals intervals;;) {
    // Only the wait can be cancelled: a log may be written, and must be unlocked, after a timeout.
    Parker::Current().SpendBudget();
    const long result = attempt();
    if (result != -EAGAIN && result != -EACCES) return ToPosix<int>(result);
    if (const int error = intervals.Pause("file lock"); error != 0) return ToPosix<int>(error);
  }
}

int Control(Next<int(int, int, ...)>& next, int fd, int command, void* argument) {
  if ((command == F_SETLKW || command == F_OFD_SETLKW) && MaySuspend()) {
    const StayPut stay_put;
    const int attempt = command == F_SETLKW ? F_SETLK : F_OFD_SETLK;
    return static_cast<int>(WithCopies([&](PrivateCopies& own) {
      const void* const lock = own.Of(argument, sizeof(struct flock));
      return AwaitFileLock([&] { return Sys(SYS_fcntl, fd, attempt, lock); });
    }));
  }
  const int result = next(fd, command, argument);
  if (command == F_DUPFD || command == F_DUPFD_CLOEXEC) return Duplicated(fd, Fresh(result));
  return command == F_SETFL ? ModeChanged(fd, result) : result;
}

}  // namespace

// Declares `name` as the argument that follows `last`, if it is `present`.
#define UK_OPTIONAL_ARGUMENT(Type, name, last, present) \
  std::va_list rest;                                    \
  va_start(rest, last);                                 \
  Type name = (present) ? va_arg(rest, Type) : 0;       \
  va_end(rest)

// Each of these has a twin for programs built with _FILE_OFFSET_BITS=64. The _2 forms are those of
// _FORTIFY_SOURCE, and libc's end the process if the mode is missing.
#define UK_FILE_CALLS(bits)                                                               \
  UK_INTERPOSE(int, open##bits, (const char* path, int flags, ...)) {                     \
    UK_OPTIONAL_ARGUMENT(mode_t, mode, flags, NeedsMode(flags));                          \
    return MaySuspend() ? Suspending([&] { return uk::Open(path, flags, mode); })         \
                        : next_open##bits(path, flags, mode);                             \
  }                                                                                       \
  UK_INTERPOSE(int, openat##bits, (int at, const char* path, int flags, ...)) {           \
    UK_OPTIONAL_ARGUMENT(mode_t, mode, flags, NeedsMode(flags));                          \
    return MaySuspend() ? Suspending([&] { return uk::OpenAt(at, path, flags, mode); })   \
                        : next_openat##bits(at, path, flags, mode);                       \
  }                                                                                       \
  UK_REDIRECT_IF(!NeedsMode(flags), int, __open##bits##_2, (const char* path, int flags), \
                 (path, flags), uk::Open(path, flags))                                    \
  UK_REDIRECT_IF(!NeedsMode(flags), int, __openat##bits##_2,                              \
                 (int at, const char* path, int flags), (at, path, flags),                \
                 uk::OpenAt(at, path, flags))                                             \
  UK_REDIRECT(int, creat##bits, (const char* path, mode_t mode), (path, mode),            \
              uk::Open(path, O_CREAT | O_WRONLY | O_TRUNC, mode))                         \
  UK_INTERPOSE(int, fcntl##bits, (int fd, int command, ...)) {                            \
    UK_OPTIONAL_ARGUMENT(void*, argument, command, true);                                 \
    return Control(next_fcntl##bits, fd, command, argument);                              \
  }

UK_FILE_CALLS()
UK_FILE_CALLS(64)

UK_REDIRECT_IF((operation & (LOCK_NB | LOCK_UN)) == 0, int, flock, (int fd, int operation),
               (fd, operation),
               AwaitFileLock([&] { return Sys(SYS_flock, fd, operation | LOCK_NB); }))

UK_INTERPOSE(int, ioctl, (int fd, unsigned long request, ...)) {
  UK_OPTIONAL_ARGUMENT(void*, argument, request, true);
  const int result = next_ioctl(fd, request, argument);
  return request == FIONBIO ? ModeChanged(fd, result) : result;
}

UK_INTERPOSE(int, setsockopt, (int fd, int level, int name, const void* value, socklen_t size)) {
  const int result = next_setsockopt(fd, level, name, value, size);
  const bool changes_waits =
      level == SOL_SOCKET && (name == SO_RCVTIMEO || name == SO_SNDTIMEO || name == SO_RCVLOWAT);
  return changes_waits ? ModeChanged(fd, result) : result;
}

UK_INTERPOSE(int, socket, (int family, int type, int protocol)) {
  return Fresh(next_socket(family, type, protocol));
}

UK_INTERPOSE(int, socketpair, (int family, int type, int protocol, int* ends)) {
  const int result = next_socketpair(family, type, protocol, ends);
  if (result != 0) return result;
  Fresh(ends[0]);
  Fresh(ends[1]);
  return 0;
}

UK_INTERPOSE(int, accept, (int fd, sockaddr* peer, socklen_t* size)) {
  return Fresh(MaySuspend() ? Suspending([&] { return uk::Accept(fd, peer, size); })
                            : next_accept(fd, peer, size));
}

UK_INTERPOSE(int, accept4, (int fd, sockaddr* peer, socklen_t* size, int flags)) {
  return Fresh(MaySuspend() ? Suspending([&] { return uk::Accept(fd, peer, size, flags); })
                            : next_accept4(fd, peer, size, flags));
}

UK_REDIRECT(int, connect, (int fd, const sockaddr* peer, socklen_t size), (fd, peer, size),
            uk::Connect(fd, peer, size))

UK_INTERPOSE(int, close, (int fd)) {
  if (MustSpare(fd)) return ToPosix<int>(-EBADF);
  if (!InVforkChild()) Forget(fd);
  return MaySuspend() ? Suspending([&] { return uk::Close(fd); })
                      : AfterEndingCalls(fd, Parting::kClose, [fd] { return next_close(fd); });
}

UK_INTERPOSE(int, fclose, (std::FILE * stream)) {
  const int saved_errno = errno;
  const int fd = fileno(stream);
  errno = saved_errno;
  Forget(fd);
  std::optional<int> result;
  AfterEndingCalls(fd, Parting::kClose, [&] { return *(result = next_fclose(stream)); });
  // The stream must go even if another thread is closing its descriptor.
  return result.has_value() ? *result : next_fclose(stream);
}

namespace {

// Spares the runtime's descriptors, and closes those that are in use one by one, which ends the
// calls on them. `close_stretch` closes what lies between, until it fails.
template <typename CloseStretch>
int CloseRange(unsigned first, unsigned last, bool ends_calls, CloseStretch close_stretch) {
  const long last_known =
      ends_calls && MayWake() ? std::min<long>(last, Descriptor::Highest()) : -1;
  while (true) {
    const int own = RuntimeFd::FirstIn(first, last);
    long next = own >= 0 ? own : long{last} + 1;
    for (long fd = first; fd < next && fd <= last_known; ++fd) {
      Descriptor* const descriptor = Descriptor::Find(static_cast<int>(fd));
      if (descriptor != nullptr && descriptor->InUse()) next = fd;
      Forget(static_cast<int>(fd));
    }
    if (first < next && close_stretch(first, static_cast<unsigned>(next - 1)) != 0) return -1;
    if (next > last) return 0;
    if (next != own) interposed_close(static_cast<int>(next));
    first = static_cast<unsigned>(next + 1);
  }
}

}  // namespace

UK_INTERPOSE(int, close_range, (unsigned first, unsigned last, int flags)) {
  const auto close_stretch = [flags](unsigned from, unsigned to) {
    return next_close_range.Find() != nullptr ? next_close_range(from, to, flags)
                                              : ToPosix<int>(-ENOSYS);
  };
  constexpr int kUnshare = 1 << 1;  // It closes only the caller's own copies.
  if (first > last || (flags & ~kUnshare) != 0 || InVforkChild()) return close_stretch(first, last);
  return CloseRange(first, last, /*ends_calls=*/flags == 0, close_stretch);
}

UK_INTERPOSE(void, closefrom, (int first)) {
  if (InVforkChild()) return next_closefrom(first);
  CloseRange(std::max(first, 0), INT_MAX, /*ends_calls=*/true, [](unsigned from, unsigned to) {
    if (to == INT_MAX) {
      next_closefrom(static_cast<int>(from));
    } else if (Sys(kCloseRange, from, to, 0) != 0) {
      for (unsigned fd = from; fd <= to; ++fd) Sys(SYS_close, fd);
    }
    return 0;
  });
}

UK_INTERPOSE(int, dup, (int fd)) { return Duplicated(fd, Fresh(next_dup(fd))); }

UK_INTERPOSE(int, dup2, (int fd, int target)) {
  return Replace(fd, target, [=] { return next_dup2(fd, target); });
}

UK_INTERPOSE(int, dup3, (int fd, int target, int flags)) {
  if ((flags & ~O_CLOEXEC) != 0) return next_dup3(fd, target, flags);
  return Replace(fd, target, [=] { return next_dup3(fd, target, flags); });
}

}  // namespace uk::internal::interpose
