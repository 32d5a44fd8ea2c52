#include "uk/reactor/internal/backends/epoll_set.h"

#include <cerrno>
#include <cstring>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/kernel_io.h"

namespace uk::internal {
namespace {

// A wait fails by itself on any file but an epoll set, so the checks are only for another set in
// this one's place. While I/O keeps coming, they must cost next to nothing.
constexpr std::uint32_t kWaitsPerCheck = 4096;

}  // namespace

absl::Status EpollSet::Open() {
  absl::Status status =
      fd_.Open("epoll_create1", [] { return Sys(SYS_epoll_create1, EPOLL_CLOEXEC); });
  // Later on, a sandbox's EPERM would be taken to mean a file that is always ready.
  if (!status.ok() || Sys(SYS_epoll_ctl, get(), EPOLL_CTL_DEL, get(), nullptr) != -EPERM)
    return status;
  fd_.Close();
  return absl::ErrnoToStatus(EPERM, "epoll_ctl");
}

absl::Status EpollSet::AddWakeUp(int wake_fd) const {
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.u64 = kWakeUp}};
  const long result = Sys(SYS_epoll_ctl, get(), EPOLL_CTL_ADD, wake_fd, &event);
  return result < 0 ? absl::ErrnoToStatus(static_cast<int>(-result), "epoll_ctl")
                    : absl::OkStatus();
}

int EpollSet::Register(const Registration& registration) {
  const auto fd = static_cast<std::uint32_t>(registration.fd);
  if (fd >= fd_limit_.load(std::memory_order_relaxed)) fd_limit_.store(fd + 1);
  epoll_event event{.events = registration.events,
                    .data = {.u64 = std::uint64_t{registration.epoch} << 32 | fd}};
  const auto control = [&](bool modify) -> long {
    if (!modify) CheckNowAndThen();
    // Only an epoll set answers that this one is not in it.
    if (!modify && !registration.has_owner &&
        Sys(SYS_epoll_ctl, fd, EPOLL_CTL_DEL, get(), nullptr) == -ENOENT) {
      return -ELOOP;
    }
    return Sys(SYS_epoll_ctl, get(), modify ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event);
  };
  const long result = control(registration.exists);
  return static_cast<int>(result == -ENOENT || result == -EEXIST ? control(result == -EEXIST)
                                                                 : result);
}

void EpollSet::Unregister(int fd) const { Sys(SYS_epoll_ctl, get(), EPOLL_CTL_DEL, fd, nullptr); }

int EpollSet::Wait(std::span<epoll_event> events, const timespec* timeout) {
  const bool sleeps = timeout == nullptr || timeout->tv_sec != 0 || timeout->tv_nsec != 0;
  if (sleeps && !woke_for_io_) CheckNowAndThen();
  const long count = Sys(kEpollPwait2, get(), events.data(), events.size(), timeout, nullptr, 0);
  if (sleeps) woke_for_io_ = count > 1 || (count == 1 && !IsWakeUp(events[0]));
  // A sandbox may refuse it with any error. If the set is at fault, Poll will say so.
  if (count < 0) return count == -EINTR ? Poll(events) : -1;
  return Checked(events, count);
}

int EpollSet::Poll(std::span<epoll_event> events) {
  long count = 0;
  do {  // Whoever polls the set in its turn is not told twice.
    count = Sys(SYS_epoll_pwait, get(), events.data(), events.size(), 0, nullptr, 0);
  } while (count == -EINTR);
  return Checked(events, count);
}

int EpollSet::Checked(std::span<const epoll_event> events, long count) {
  const std::uint32_t waits = waits_.load(std::memory_order_relaxed) + 1;
  waits_.store(waits, std::memory_order_relaxed);
  if (waits % kWaitsPerCheck == 0) Check();
  const auto fail = [this](const char* why) {
    Fatal("epoll_wait on descriptor %d, which belongs to the runtime: %s", get(), why);
  };
  if (count < 0) fail(std::strerror(static_cast<int>(-count)));
  const std::uint32_t limit = fd_limit_.load();
  for (const epoll_event& event : events.first(count)) {
    if (FdOf(event) >= limit && !IsWakeUp(event)) fail("the program has replaced it");
  }
  return static_cast<int>(count);
}

}  // namespace uk::internal
