// poll, select and epoll_wait, all by way of uk::Poll.

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/select.h>

#include <algorithm>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/timeouts.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk::internal::interpose {
namespace {

bool Unblocks(const sigset_t* mask) {
  if (mask == nullptr) return false;
  std::uint64_t blocked = 0;
  std::uint64_t wanted = 0;
  Sys(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &blocked, kKernelSigsetSize);
  std::memcpy(&wanted, mask, sizeof wanted);
  return (blocked & ~wanted) != 0;
}

// The signal mask is the cpu_vp's, so `mask` cannot stay in force while other threads run. If it
// lets in a signal that is otherwise blocked, it is applied for a moment at intervals.
int PollWithMask(pollfd* fds, nfds_t count, Deadline deadline, const sigset_t* mask) {
  if (!Unblocks(mask)) return uk::Poll(fds, count, deadline);
  const sigset_t own_mask = *mask;  // It may be thread-local.
  for (Intervals intervals;;) {
    if (const int ready = uk::Poll(fds, count, intervals.Next(deadline)); ready != 0) return ready;
    timespec no_wait{};
    const long result = Sys(SYS_ppoll, nullptr, 0, &no_wait, &own_mask, kKernelSigsetSize);
    if (result < 0 || deadline.HasPassed()) return ToPosix<int>(result);
  }
}

// The kernel reads no more bits than its table has descriptors, and some programs rely on that:
// they pass their descriptor limit with a plain fd_set.
int BitsToRead(int count) {
  if (count <= FD_SETSIZE || Sys(SYS_fcntl, count - 1, F_GETFD) >= 0) return count;
  char text[1024] = {};
  const long file = Sys(SYS_open, "/proc/self/status", O_RDONLY | O_CLOEXEC);
  Sys(SYS_read, file, text, sizeof text - 1);
  Sys(SYS_close, file);
  constexpr char kKey[] = "\nFDSize:";
  const char* const found = std::strstr(text, kKey);
  return found != nullptr ? std::min(count, std::atoi(found + sizeof kKey - 1)) : FD_SETSIZE;
}

// One of select's three arguments. It may be longer than an fd_set.
class Set {
 public:
  Set(fd_set* set, short asks, short counts)
      : words_(reinterpret_cast<std::uint64_t*>(set)), asks_(asks), counts_(counts) {}

  short EventsFor(int fd) const {
    return words_ != nullptr && (words_[fd / 64] >> (fd % 64) & 1) != 0 ? asks_ : short{0};
  }

  bool Reports(const pollfd& item) const {
    return (item.events & asks_) != 0 && (item.revents & counts_) != 0;
  }

  // Leaves only those that are ready, and returns their number.
  int Store(const std::vector<pollfd>& items, int bits) const {
    if (words_ == nullptr) return 0;
    std::fill_n(words_, (bits + 63) / 64, 0);
    int ready = 0;
    for (const pollfd& item : items) {
      if (!Reports(item)) continue;
      words_[item.fd / 64] |= std::uint64_t{1} << (item.fd % 64);
      ++ready;
    }
    return ready;
  }

 private:
  std::uint64_t* const words_;
  const short asks_;
  const short counts_;
};

int Select(int count, fd_set* read, fd_set* write, fd_set* except, Deadline deadline,
           const sigset_t* mask) {
  const Set sets[] = {{read, POLLIN, POLLIN | POLLHUP | POLLERR},
                      {write, POLLOUT, POLLOUT | POLLERR},
                      {except, POLLPRI, POLLPRI}};
  const int bits = BitsToRead(count);
  std::vector<pollfd> items;
  for (int fd = 0; fd < bits; ++fd) {
    const int events = sets[0].EventsFor(fd) | sets[1].EventsFor(fd) | sets[2].EventsFor(fd);
    if (events != 0) items.push_back({.fd = fd, .events = static_cast<short>(events)});
  }
  for (Intervals intervals;;) {
    if (PollWithMask(items.data(), items.size(), deadline, mask) < 0) return -1;
    bool any = false;
    for (const pollfd& item : items) {
      if ((item.revents & POLLNVAL) != 0) return ToPosix<int>(-EBADF);
      for (const Set& set : sets) any |= set.Reports(item);
    }
    if (any || deadline.HasPassed()) break;
    // poll reports a hang-up that select was not asked about, and would do so again at once.
    std::vector<pollfd> quiet = items;
    std::erase_if(quiet, [](const pollfd& item) { return item.revents != 0; });
    if (PollWithMask(quiet.data(), quiet.size(), intervals.Next(deadline), mask) < 0) return -1;
  }
  return sets[0].Store(items, bits) + sets[1].Store(items, bits) + sets[2].Store(items, bits);
}

int SelectAndUpdate(int count, fd_set* read, fd_set* write, fd_set* except, timeval* timeout) {
  const Deadline deadline =
      timeout != nullptr ? After(absl::DurationFromTimeval(*timeout)) : Deadline::Never();
  const int ready = Select(count, read, write, except, deadline, nullptr);
  if (!deadline.is_never()) *timeout = absl::ToTimeval(deadline.Remaining());
  return ready;
}

int EpollWait(int fd, epoll_event* events, int count, int timeout, const sigset_t* mask) {
  const Deadline deadline = AfterMilliseconds(timeout);
  pollfd item{.fd = fd, .events = POLLIN};
  for (Deadline wait = Deadline::Past();; wait = deadline) {
    if (PollWithMask(&item, 1, wait, mask) < 0) return -1;
    if ((item.revents & POLLNVAL) != 0) return ToPosix<int>(-EBADF);
    const long ready = Sys(SYS_epoll_wait, fd, events, count, 0);
    NoteIo();
    if (ready != 0 || deadline.HasPassed()) return ToPosix<int>(ready);
  }
}

bool IsUsable(const timespec* timeout) { return timeout == nullptr || IsValid(timeout); }

bool IsUsable(const timeval* timeout) {
  return timeout == nullptr || (timeout->tv_sec >= 0 && timeout->tv_usec >= 0);
}

}  // namespace

UK_REDIRECT(int, poll, (pollfd * fds, nfds_t count, int timeout), (fds, count, timeout),
            uk::Poll(fds, count, AfterMilliseconds(timeout)))
UK_REDIRECT_IF(count <= room / sizeof(pollfd), int, __poll_chk,
               (pollfd * fds, nfds_t count, int timeout, size_t room), (fds, count, timeout, room),
               uk::Poll(fds, count, AfterMilliseconds(timeout)))

UK_REDIRECT_IF(IsUsable(timeout), int, ppoll,
               (pollfd * fds, nfds_t count, const timespec* timeout, const sigset_t* mask),
               (fds, count, timeout, mask), PollWithMask(fds, count, After(timeout), mask))
UK_REDIRECT_IF(IsUsable(timeout) && count <= room / sizeof(pollfd), int, __ppoll_chk,
               (pollfd * fds, nfds_t count, const timespec* timeout, const sigset_t* mask,
                size_t room),
               (fds, count, timeout, mask, room), PollWithMask(fds, count, After(timeout), mask))

UK_REDIRECT_IF(count >= 0 && IsUsable(timeout), int, select,
               (int count, fd_set* read, fd_set* write, fd_set* except, timeval* timeout),
               (count, read, write, except, timeout),
               SelectAndUpdate(count, read, write, except, timeout))
UK_REDIRECT_IF(count >= 0 && IsUsable(timeout), int, pselect,
               (int count, fd_set* read, fd_set* write, fd_set* except, const timespec* timeout,
                const sigset_t* mask),
               (count, read, write, except, timeout, mask),
               Select(count, read, write, except, After(timeout), mask))

UK_REDIRECT(int, epoll_wait, (int fd, epoll_event* events, int count, int timeout),
            (fd, events, count, timeout), EpollWait(fd, events, count, timeout, nullptr))
UK_REDIRECT(int, epoll_pwait,
            (int fd, epoll_event* events, int count, int timeout, const sigset_t* mask),
            (fd, events, count, timeout, mask), EpollWait(fd, events, count, timeout, mask))

}  // namespace uk::internal::interpose
