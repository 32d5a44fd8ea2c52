// A descriptor with an owner is registered once, edge-triggered, so a wait costs no system call.
// Any other may have been closed and reopened unseen, so each wait registers it for one event. A
// shared back end treats all that way: it may collect an edge between an attempt and its Start.
//
// A reader that emptied the socket waits without another attempt. That is safe while it has seen
// every edge, since new bytes make a new one. The end of the stream, an error and an urgent mark
// can lie behind a short read with their edge already spent, so they hold until an attempt fails.
// A shutdown holds for good: on a datagram socket, attempts go on failing after it.
//
// What must stay out of epoll waits in poll(2), together with the epoll set.

#include "uk/reactor/internal/backends/epoll_backend.h"

#include <span>
#include <utility>

namespace uk::internal {
namespace {

constexpr std::uint32_t kCutsReadShort = EPOLLRDHUP | EPOLLHUP | EPOLLERR | EPOLLPRI;
constexpr std::uint32_t kAllEvents =
    EPOLLIN | EPOLLOUT | EPOLLRDNORM | EPOLLRDBAND | EPOLLWRNORM | EPOLLWRBAND | kCutsReadShort;

}  // namespace

absl::Status EpollBackend::Open() {
  absl::Status status = wake_.Open();
  if (status.ok()) status = epoll_.Open();
  return status.ok() ? epoll_.AddWakeUp(wake_.get()) : status;
}

absl::Status EpollBackend::OpenNested() {
  nested_ = true;
  return epoll_.Open();
}

void EpollBackend::Start(IoRequest& request) {
  if (request.avoid == IoRequest::Avoid::kEpoll) return List(request);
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

void EpollBackend::Cancel(IoRequest& request) {
  if (request.avoid == IoRequest::Avoid::kEpoll) return Unlist(request);
  Remove(entries_[request.fd].requests, request, -ECANCELED);
}

// The kernel reports whatever is ready already as a first event.
void EpollBackend::Register(int fd, std::uint32_t epoch) {
  Entry& entry = entries_[fd];
  const int result = epoll_.Register(
      {.fd = fd,
       .epoch = epoch,
       .events = epoch != 0 ? kAllEvents | EPOLLET : WantedEvents(entry.requests) | EPOLLONESHOT,
       .exists = entry.registered && epoch == 0,
       .has_owner = entry.requests->epoch != 0});
  entry.registered = result == 0;
  entry.read_shut_down = false;
  entry.epoch = result == 0 ? epoch : 0;
  if (result == -EPERM) {
    // A regular file, or the like. For poll(2) it is always readable and writable, and no more.
    Deliver(entry.requests, POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM);
  } else if (result == -ELOOP && !nested_) {
    while (IoRequest* request = entry.requests) {
      entry.requests = request->next;
      request->avoid = IoRequest::Avoid::kEpoll;
      List(*request);
    }
  } else if (result < 0) {
    FailAll(entry.requests);
  }
}

void EpollBackend::Wait(const timespec* timeout) {
  if (has_pwait2_ && list_is_empty()) [[likely]] {
    event_count_ = epoll_.Wait(events_, timeout);
    if (event_count_ >= 0) return;
    has_pwait2_ = false;
  }
  // epoll_wait counts in milliseconds, so ppoll does the waiting.
  epoll_.CheckNowAndThen();
  WaitOnListAnd(epoll_.get(), timeout);
  event_count_ = epoll_.Poll(events_);
}

void EpollBackend::Collect() {
  CollectList();
  for (const epoll_event& event : std::span(events_).first(event_count_)) {
    if (EpollSet::IsWakeUp(event)) continue;
    const std::uint32_t events = event.events;
    const int fd = static_cast<int>(EpollSet::FdOf(event));
    Entry& entry = entries_[fd];
    // A registration outlives its descriptor while a duplicate is open.
    if (EpollSet::EpochOf(event) != entry.epoch) continue;
    const void* const reader = Deliver(entry.requests, events);
    if ((events & (EPOLLIN | kCutsReadShort)) != 0) entry.informed_reader = reader;
    if ((events & kCutsReadShort) != 0) entry.read_may_be_short = true;
    if ((events & EPOLLRDHUP) != 0) entry.read_shut_down = true;
    if (entry.epoch == 0 && entry.requests != nullptr) Register(fd, 0);
  }
}

void EpollBackend::CollectAll() {
  do {
    event_count_ = epoll_.Poll(events_);
    Collect();
  } while (event_count_ == std::ssize(events_));
}

absl::StatusOr<std::unique_ptr<Backend>> MakeEpollBackend(bool shared) {
  auto backend = std::make_unique<EpollBackend>(shared);
  if (absl::Status status = backend->Open(); !status.ok()) return status;
  return backend;
}

}  // namespace uk::internal
