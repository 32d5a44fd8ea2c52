#include "uk/reactor/internal/backends/runtime_fd.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/kernel_io.h"

namespace uk::internal {
namespace {

// The mark is the signal that O_ASYNC would send, and fcntl reads it from a file of any kind
// without an effect. No program asks for this one, which libc keeps for itself.
constexpr long kMark = 32;
constinit std::atomic<bool> marks_refused{false};

constexpr std::chrono::microseconds kTimeBetweenChecks{100};

constinit KernelMutex list_mutex;  // Held across fork.
RuntimeFd* list = nullptr;

// The numbers in `list`, as far as the kernel's default limit, for callers that cannot lock it.
constexpr unsigned kTracked = 1 << 20;
constinit std::atomic<std::uint64_t> listed[kTracked / 64];

// Returns whether it was listed before.
bool SetListed(int fd, bool is_listed) {
  if (static_cast<unsigned>(fd) >= kTracked) return false;
  const std::uint64_t bit = std::uint64_t{1} << (fd % 64);
  std::atomic<std::uint64_t>& word = listed[fd / 64];
  return ((is_listed ? word.fetch_or(bit) : word.fetch_and(~bit)) & bit) != 0;
}

constexpr char kReplaced[] = "the program has closed or replaced it";

// What has become of it, or null if nothing has.
const char* Damage(int fd) {
  const long mark = Sys(SYS_fcntl, fd, F_GETSIG);
  if (mark == -EBADF) return "Bad file descriptor (the program has closed it)";
  return mark == kMark || mark < 0 || marks_refused.load() ? nullptr : kReplaced;
}

[[noreturn]] void Lost(int fd, const char* why) {
  Fatal("cannot use descriptor %d, which belongs to the runtime: %s", fd, why);
}

// Takes `fd` off the list of numbers. Returns it, or -1 if it is no longer ours to close.
int GiveUp(int fd) {
  SetListed(fd, false);
  return Damage(fd) == nullptr ? fd : -1;
}

void CloseIfAny(int fd) {
  if (fd >= 0) Sys(SYS_close, fd);
}

}  // namespace

void RuntimeFd::HoldListAcrossForks() {
  pthread_atfork([] { list_mutex.lock(); }, [] { list_mutex.unlock(); }, CloseAllInChild);
}

absl::Status RuntimeFd::Open(const char* call, absl::FunctionRef<long()> open) {
  const std::lock_guard lock(list_mutex);
  const int result = static_cast<int>(open());
  if (result < 0) return absl::ErrnoToStatus(-result, call);
  if (Sys(SYS_fcntl, result, F_SETSIG, kMark) < 0) marks_refused.store(true);
  // The number's earlier holder would take this file's mark for its own.
  if (SetListed(result, true)) Lost(result, kReplaced);
  fd_ = result;
  next_ = std::exchange(list, this);
  return absl::OkStatus();
}

void RuntimeFd::Close() {
  CloseWith([this] { CloseIfAny(fd_); });
}

void RuntimeFd::CloseWith(absl::FunctionRef<void()> close) {
  if (fd_ < 0) return;
  const std::lock_guard lock(list_mutex);
  fd_ = GiveUp(fd_);
  close();
  fd_ = -1;
  RuntimeFd** link = &list;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
}

void RuntimeFd::CloseAllInChild() {
  for (; list != nullptr; list = list->next_) CloseIfAny(GiveUp(std::exchange(list->fd_, -1)));
  list_mutex.unlock();
}

void RuntimeFd::Check() const {
  if (const char* why = Damage(fd_)) [[unlikely]] {
    Lost(fd_, why);
  }
}

void RuntimeFd::CheckNowAndThen() const {
  const auto now = std::chrono::steady_clock::now();
  if (now < check_due_.load(std::memory_order_relaxed)) return;
  check_due_.store(now + kTimeBetweenChecks, std::memory_order_relaxed);
  Check();
}

int RuntimeFd::FirstIn(unsigned first, unsigned last) {
  last = std::min(last, kTracked - 1);
  while (first <= last) {
    const std::uint64_t bits = listed[first / 64].load(std::memory_order_relaxed) >> (first % 64);
    if (bits == 0) {
      first += 64 - first % 64;
      continue;
    }
    first += std::countr_zero(bits);
    const int fd = static_cast<int>(first);
    if (first++ <= last && Damage(fd) == nullptr) return fd;
  }
  return -1;
}

absl::Status EventFd::Open() {
  return fd_.Open("eventfd", [] { return Sys(SYS_eventfd2, 0, EFD_CLOEXEC | EFD_NONBLOCK); });
}

// Checked every time, because no call wakes an eventfd's poller and leaves other files alone.
void EventFd::Signal() const {
  Check();
  const std::uint64_t one = 1;
  long result = 0;
  do {
    result = Sys(SYS_write, get(), &one, sizeof one);
  } while (result == -EINTR);
  if (result < 0) Lost(get(), std::strerror(static_cast<int>(-result)));
}

void EventFd::Reset() const {
  Check();
  std::uint64_t count = 0;
  Sys(SYS_read, get(), &count, sizeof count);
}

}  // namespace uk::internal
