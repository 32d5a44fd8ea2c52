// With epoll, a watch costs no system call in the case that matters: a connection that is read
// until it is empty, and then watched again by the same thread. Its registration is edge-triggered
// and stays. That is safe while the thread was told of every edge, because bytes that come after
// its read make a new one. The end of the stream and an error can lie behind a short read with
// their edge spent, so they leave nobody informed. In any other case the descriptor is registered
// anew, which makes the kernel look at its state.

#include "uk/reactor/internal/watch_set.h"

#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <new>
#include <span>
#include <utility>

#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/internal/backends/prefetch.h"

namespace uk::internal {
namespace {

constexpr std::uint32_t kAlwaysReported = POLLERR | POLLHUP | POLLNVAL;
constexpr std::uint32_t kReading = POLLIN | POLLRDHUP;
constexpr std::uint32_t kCutsReadShort = POLLRDHUP | POLLHUP | POLLERR | POLLPRI;
// What poll(2) says of a regular file, which epoll refuses.
constexpr std::uint32_t kFileEvents = POLLIN | POLLOUT | POLLRDNORM | POLLWRNORM;
// What a turn touches of its Thread, and of the task that its Watch lies in.
constexpr int kHotThreadBytes = 256;
constexpr int kHotBytesAboveWatch = 128, kHotBytesBelowWatch = 192;

std::uint32_t WantedEvents(const Watch* list) {
  std::uint32_t events = 0;
  for (; list != nullptr; list = list->next) events |= list->events;
  return events;
}

}  // namespace

// Watches whose threads are claimed. Declare it before taking the lock: it unparks them at its end.
class WatchSet::Woken {
 public:
  Woken() = default;
  Woken(const Woken&) = delete;
  Woken& operator=(const Woken&) = delete;
  ~Woken() {
    while (first_ != nullptr) std::exchange(first_, first_->next)->parker->Unpark();
  }

  void Add(Watch& watch) {
    watch.woke_thread = true;
    watch.next = nullptr;
    *std::exchange(end_, &watch.next) = &watch;
  }

  Watch* first() const { return first_; }

 private:
  Watch* first_ = nullptr;
  Watch** end_ = &first_;
};

absl::Status WatchSet::OpenEpoll(int wake_fd) {
  absl::Status status = epoll_.Open();
  can_sleep_ = status.ok() && epoll_.AddWakeUp(wake_fd).ok();
  return status;
}

bool WatchSet::Add(Watch& watch) {
  Woken woken;
  const LockGuard lock(lock_);
  try {
    if (static_cast<std::size_t>(watch.fd) >= entries_.size()) entries_.resize(watch.fd + 1);
    if (epoll_fd() < 0 && !entries_[watch.fd].registered) {
      listed_.push_back(watch.fd);
      entries_[watch.fd].registered = true;
    }
  } catch (const std::bad_alloc&) {
    return false;
  }
  Entry& entry = entries_[watch.fd];
  watch.next = std::exchange(entry.watches, &watch);
  const bool hears_every_edge = watch.emptied && watch.events == kReading &&
                                entry.informed == watch.parker && entry.epoch == watch.epoch;
  const int error = epoll_fd() < 0 || hears_every_edge ? 0 : Register(watch.fd, watch.epoch);
  if (error != 0 && error != -EPERM) {
    entry.watches = watch.next;
    return false;
  }
  AddToCount(1);
  watch.mark = batching_.mark();
  if (error == -EPERM) Deliver(entry, kFileEvents, woken);
  return true;
}

// A descriptor without an owner may be closed unseen while a duplicate keeps it registered, where
// no call can reach it. So it gets one event at most.
int WatchSet::Register(int fd, std::uint32_t epoch) {
  Entry& entry = entries_[fd];
  const std::uint32_t wanted = WantedEvents(entry.watches);
  const bool stays = epoch != 0 && wanted == kReading && entry.watches->next == nullptr;
  const int result =
      epoll_.Register({.fd = fd,
                       .epoch = epoch,
                       .events = wanted | (stays ? EPOLLET | EPOLLPRI : EPOLLONESHOT),
                       .exists = entry.registered && entry.epoch == epoch,
                       .has_owner = entry.watches->epoch != 0});
  entry.registered = result == 0;
  if (result == 0) entry.epoch = epoch;
  entry.informed = result == 0 && stays && entry.urgent_epoch != static_cast<std::uint16_t>(epoch)
                       ? entry.watches->parker
                       : nullptr;
  return result;
}

bool WatchSet::Remove(Watch& watch) {
  if (watch.woke_thread) return false;  // The Unpark came after all that the set did with it.
  const LockGuard lock(lock_);
  if (watch.result == 0) {
    Watch** link = &entries_[watch.fd].watches;
    while (*link != &watch) link = &(*link)->next;
    *link = watch.next;
    AddToCount(-1);
  }
  sleep_.Withdraw(watch.fd);
  return epoll_fd() < 0;
}

void WatchSet::Deliver(Entry& entry, std::uint32_t events, Woken& woken) {
  for (Watch** link = &entry.watches; *link != nullptr;) {
    Watch& watch = **link;
    if ((events & (watch.events | kAlwaysReported)) == 0) {
      link = &watch.next;
      continue;
    }
    *link = watch.next;
    watch.result = events;
    if (batching_.NoteArrival(watch.mark)) batching_.Review(Batching::Clock::now());
    AddToCount(-1);
    if (watch.parker->Claim(WaitStatus::kOk)) woken.Add(watch);
  }
}

void WatchSet::HandleEvent(const epoll_event& event, Woken& woken) {
  const int fd = static_cast<int>(EpollSet::FdOf(event));
  const std::uint32_t events = event.events;
  Entry& entry = entries_[fd];
  // A registration outlives its descriptor while a duplicate is open.
  if (EpollSet::EpochOf(event) != entry.epoch) return;
  if ((events & POLLPRI) != 0) entry.urgent_epoch = static_cast<std::uint16_t>(entry.epoch);
  const bool strays = entry.watches == nullptr;
  if (strays || (events & kCutsReadShort) != 0) entry.informed = nullptr;
  // Its thread has gone to another cpu_vp, or to a blocking call, and each edge would wake this
  // one.
  if (std::exchange(entry.strayed, strays) && strays) {
    epoll_.Unregister(fd);
    entry.registered = entry.strayed = false;
  }
  Deliver(entry, events, woken);
  // Those that are left wanted other events. If that fails, they had better look for themselves.
  if (entry.watches != nullptr && Register(fd, 0) != 0) Deliver(entry, POLLERR, woken);
}

WatchSet::Polled WatchSet::Poll(int most_events, const timespec* timeout, Prepare prepare) {
  if (epoll_fd() < 0) {
    PollList();
    return {};
  }
  Woken woken;
  const Polled polled = PollEpoll(most_events, timeout, woken);
  prepare(woken.first());
  return polled;
}

WatchSet::Polled WatchSet::PollEpoll(int most_events, const timespec* timeout, Woken& woken) {
  std::array<epoll_event, kMostEvents> buffer;
  const bool sleeps = timeout == nullptr || timeout->tv_sec != 0 || timeout->tv_nsec != 0;
  std::span<epoll_event> events(buffer.data(), most_events);
  const int count = sleeps ? epoll_.Wait(events, timeout) : epoll_.Poll(events);
  if (count < 0) can_sleep_ = false;  // epoll_wait counts in milliseconds.
  events = events.first(std::max(count, 0));
  const auto end = std::remove_if(events.begin(), events.end(), EpollSet::IsWakeUp);
  const bool interrupted = end != events.end();
  events = {events.begin(), end};

  const LockGuard lock(lock_);
  // With many connections each step here misses the cache, so the misses are made to overlap.
  const auto entry_of = [this](const epoll_event& event)
                            UK_REQUIRES(lock_) { return &entries_[EpollSet::FdOf(event)]; };
  for (const epoll_event& event : events) Prefetch(entry_of(event), 1);
  for (const epoll_event& event : events) {
    Prefetch(entry_of(event)->watches, kHotBytesAboveWatch, kHotBytesBelowWatch);
    Prefetch(entry_of(event)->informed, kHotThreadBytes);
  }
  for (const epoll_event& event : events) HandleEvent(event, woken);
  const bool more = count == most_events || count < 0;
  return {.events = static_cast<int>(events.size()),
          .more = more,
          .interrupted = interrupted,
          .frequent = events.size() > 1 && batching_.IsFrequent(Batching::Clock::now()),
          .gap = batching_.lingers() ? batching_.gap() : std::chrono::nanoseconds()};
}

std::vector<pollfd> WatchSet::List() {
  std::vector<pollfd> items;
  const LockGuard lock(lock_);
  items.reserve(listed_.size());
  std::erase_if(listed_, [&](int fd) UK_REQUIRES(lock_) {
    Entry& entry = entries_[fd];
    entry.registered = entry.watches != nullptr;
    if (entry.registered) items.push_back({fd, static_cast<short>(WantedEvents(entry.watches)), 0});
    return !entry.registered;
  });
  return items;
}

// The lock is free during the system call, so a descriptor that it reports may have been read
// since, and watched anew. That thread is woken for nothing, which readiness always allows.
void WatchSet::PollList() {
  std::vector<pollfd> items = List();
  timespec no_wait{};
  const long count = Sys(SYS_ppoll, items.data(), items.size(), &no_wait, nullptr, 0);
  if (count == 0) return;
  if (count < 0) {  // The kernel lacks memory for so many.
    for (pollfd& item : items) item.revents = static_cast<short>(EventsNow(item.fd, item.events));
  }
  Woken woken;
  const LockGuard lock(lock_);
  for (const pollfd& item : items) {
    if (item.revents == 0) continue;
    Deliver(entries_[item.fd], static_cast<std::uint16_t>(item.revents), woken);
  }
}

}  // namespace uk::internal
