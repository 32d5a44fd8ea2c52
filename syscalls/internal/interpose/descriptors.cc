// The calls that make, change and end descriptors. Besides suspending where they must, they keep
// what the runtime knows of a descriptor true, whoever the caller is.

#include <fcntl.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <atomic>
#include <bit>
#include <cstdarg>
#include <cstdint>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/descriptor.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk::internal::interpose {
namespace {

// A bit for each descriptor that may share its O_NONBLOCK and timeouts with another. For numbers
// beyond these, and for duplicates made unseen, a call finds out by itself a little later.
constexpr unsigned kTracked = 65536;
constinit std::atomic<std::uint64_t> duplicated[kTracked / 64];

std::uint64_t BitOf(int fd) { return std::uint64_t{1} << (fd % 64); }

bool IsDuplicated(int fd) {
  return static_cast<unsigned>(fd) < kTracked && (duplicated[fd / 64].load() & BitOf(fd)) != 0;
}

// These take a call's result, and return it.

int Fresh(int fd) {
  ForgetHint(fd);
  if (IsDuplicated(fd)) duplicated[fd / 64].fetch_and(~BitOf(fd));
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

// Runs `close`, which is libc's, once the calls that wait on `fd` have ended.
template <typename Close>
int AfterEndingCalls(int fd, Close close) {
  if (MaySuspend()) {
    const StayPut stay_put;
    return ToPosix<int>(RetireFd({fd}, [&]() -> long {
      const int result = close();
      return result < 0 ? -errno : result;
    }));
  }
  // A kernel thread closes outside the descriptor's lock, since it may linger or be cancelled.
  if (MayWait()) RetireFd({fd}, [] { return 0L; });
  return close();
}

template <typename Call>
int Replace(int original, int target, Call replace) {
  struct stat status {};
  // A call that will fail or do nothing must not disturb the target. Nor may writers to a log file
  // see it closed for a moment, and no call waits for long on a regular file.
  const bool ends_calls = original != target && Descriptor::Find(target) != nullptr &&
                          Sys(SYS_fcntl, original, F_GETFD) >= 0 &&
                          Sys(SYS_fstat, target, &status) == 0 && !S_ISREG(status.st_mode);
  return Duplicated(original, ends_calls ? AfterEndingCalls(target, replace) : replace());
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
  if (command == F_DUPFD || command == F_DUPFD_CLOEXEC) return Duplicated(fd, result);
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
  const bool is_timeout = level == SOL_SOCKET && (name == SO_RCVTIMEO || name == SO_SNDTIMEO);
  return is_timeout ? ModeChanged(fd, result) : result;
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
  if (!InVforkChild()) Fresh(fd);
  return MaySuspend() ? Suspending([&] { return uk::Close(fd); })
                      : AfterEndingCalls(fd, [fd] { return next_close(fd); });
}

UK_INTERPOSE(int, dup, (int fd)) { return Duplicated(fd, next_dup(fd)); }

UK_INTERPOSE(int, dup2, (int fd, int target)) {
  return Replace(fd, target, [=] { return next_dup2(fd, target); });
}

UK_INTERPOSE(int, dup3, (int fd, int target, int flags)) {
  if ((flags & ~O_CLOEXEC) != 0) return next_dup3(fd, target, flags);
  return Replace(fd, target, [=] { return next_dup3(fd, target, flags); });
}

}  // namespace uk::internal::interpose
