// The epoll back end.
//
// A descriptor with an owner is registered once, edge-triggered, so a wait costs no system call.
// Any other may have been closed and reopened unseen, so each wait registers it for one event. A
// shared back end treats all that way: it may collect an edge between an attempt and its Start.
//
// A reader that emptied the socket waits without another attempt. That is safe while it has seen
// every edge, since new bytes make a new one. The end of the stream, an error and an urgent mark
// can lie behind a short read with their edge already spent, so they hold until an attempt fails.
// A shutdown holds for good: on a datagram socket, attempts go on failing after it.

#include <sys/epoll.h>

#include <array>
#include <cstring>
#include <utility>
#include <vector>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/internal/backends/readiness_backend.h"

namespace uk::internal {
namespace {

constexpr std::uint32_t kCutsReadShort = EPOLLRDHUP | EPOLLHUP | EPOLLERR | EPOLLPRI;
constexpr std::uint32_t kAllEvents =
    EPOLLIN | EPOLLOUT | EPOLLRDNORM | EPOLLRDBAND | EPOLLWRNORM | EPOLLWRBAND | kCutsReadShort;
constexpr std::uint64_t kWakeUp = ~std::uint64_t{0};

class EpollBackend final : public ReadinessBackend {
 public:
  explicit EpollBackend(bool shared) : shared_(shared) {}

  absl::Status Open();

  void Start(IoRequest& request) override;
  void Cancel(IoRequest& request) override {
    Remove(entries_[request.fd].requests, request, -ECANCELED);
  }
  void Wait(const timespec* timeout) override;
  void Collect() override;

 private:
  struct Entry {
    IoRequest* requests = nullptr;
    const void* informed_reader = nullptr;  // The one that has seen every edge.
    std::uint32_t epoch = 0;                // Of its edge-triggered registration.
    bool read_may_be_short = false;
    bool read_shut_down = false;
    bool registered = false;  // A guess, which picks the first epoll_ctl to try.
  };

  void Register(int fd, std::uint32_t epoch);

  const bool shared_;
  bool has_pwait2_ = true;
  RuntimeFd epoll_;
  std::vector<Entry> entries_;
  int event_count_ = 0;
  std::array<epoll_event, 512> events_{};
};

absl::Status EpollBackend::Open() {
  if (absl::Status status = wake_.Open(); !status.ok()) return status;
  absl::Status status =
      epoll_.Open("epoll_create1", [] { return Sys(SYS_epoll_create1, EPOLL_CLOEXEC); });
  if (!status.ok()) return status;
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.u64 = kWakeUp}};
  const long result = Sys(SYS_epoll_ctl, epoll_.get(), EPOLL_CTL_ADD, wake_.get(), &event);
  return result < 0 ? absl::ErrnoToStatus(static_cast<int>(-result), "epoll_ctl") : status;
}

void EpollBackend::Start(IoRequest& request) {
  if (static_cast<std::size_t>(request.fd) >= entries_.size()) entries_.resize(request.fd + 1);
  Entry& entry = entries_[request.fd];
  const std::uint32_t epoch = shared_ ? 0 : request.epoch;
  const bool registered = epoch != 0 && epoch == entry.epoch;
  if (request.reader != nullptr) {
    const bool informed = std::exchange(entry.informed_reader, request.reader) == request.reader;
    if (registered && entry.read_shut_down) return Finish(request, POLLIN | POLLRDHUP);
    if (request.attempted || !registered) {
      entry.read_may_be_short = false;
    } else if (!informed || entry.read_may_be_short) {
      return Finish(request, POLLIN);
    }
  }
  Append(entry.requests, request);
  if (!registered) Register(request.fd, epoch);
}

// The kernel reports whatever is ready already as a first event.
void EpollBackend::Register(int fd, std::uint32_t epoch) {
  Entry& entry = entries_[fd];
  epoll_event event{
      .events = epoch != 0 ? kAllEvents | EPOLLET : WantedEvents(entry.requests) | EPOLLONESHOT,
      .data = {.u64 = std::uint64_t{epoch} << 32 | static_cast<std::uint32_t>(fd)}};
  const auto control = [&](bool modify) {
    return static_cast<int>(
        Sys(SYS_epoll_ctl, epoll_.get(), modify ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event));
  };
  int result = control(entry.registered && epoch == 0);
  if (result == -ENOENT || result == -EEXIST) result = control(result == -EEXIST);
  entry.registered = result == 0;
  entry.read_shut_down = false;
  entry.epoch = result == 0 ? epoch : 0;
  if (result == -EPERM) {
    // A regular file, or the like. For poll(2) it is always readable and writable, and no more.
    Deliver(entry.requests, POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM);
  } else if (result < 0) {
    FailAll(entry.requests);
  }
}

void EpollBackend::Wait(const timespec* timeout) {
  long result = -ENOSYS;
  if (has_pwait2_) {
    result = Sys(kEpollPwait2, epoll_.get(), events_.data(), events_.size(), timeout, nullptr, 0);
    has_pwait2_ = result != -ENOSYS && result != -EPERM;
  }
  if (!has_pwait2_) {
    // epoll_wait counts in milliseconds, so ppoll does the waiting.
    pollfd set{.fd = epoll_.get(), .events = POLLIN};
    timespec left = timeout != nullptr ? *timeout : timespec{};
    Sys(SYS_ppoll, &set, 1, timeout != nullptr ? &left : nullptr, nullptr, 0);
    result = Sys(SYS_epoll_wait, epoll_.get(), events_.data(), events_.size(), 0);
  }
  if (result < 0 && result != -EINTR) {
    Fatal("epoll_wait on descriptor %d, which belongs to the runtime: %s", epoll_.get(),
          std::strerror(static_cast<int>(-result)));
  }
  event_count_ = result < 0 ? 0 : static_cast<int>(result);
}

void EpollBackend::Collect() {
  for (int i = 0; i < event_count_; ++i) {
    const std::uint64_t data = events_[i].data.u64;
    const std::uint32_t events = events_[i].events;
    if (data == kWakeUp) continue;
    const int fd = static_cast<int>(data & ~std::uint32_t{0});
    Entry& entry = entries_[fd];
    // A registration outlives its descriptor while a duplicate is open.
    if (data >> 32 != entry.epoch) continue;
    const void* const reader = Deliver(entry.requests, events);
    if ((events & (EPOLLIN | kCutsReadShort)) != 0) entry.informed_reader = reader;
    if ((events & kCutsReadShort) != 0) entry.read_may_be_short = true;
    if ((events & EPOLLRDHUP) != 0) entry.read_shut_down = true;
    if (entry.epoch == 0 && entry.requests != nullptr) Register(fd, 0);
  }
}

}  // namespace

absl::StatusOr<std::unique_ptr<Backend>> MakeEpollBackend(bool shared) {
  auto backend = std::make_unique<EpollBackend>(shared);
  if (absl::Status status = backend->Open(); !status.ok()) return status;
  return backend;
}

}  // namespace uk::internal
