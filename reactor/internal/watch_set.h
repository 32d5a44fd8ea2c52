// The descriptors that one cpu_vp's roaming threads wait on. Any kernel thread may poll them.
//
// An io_uring with a single issuer shows nothing to another kernel thread, and a receive in it has
// a buffer that must stay put. So threads that may move wait only for readiness, and wait here: in
// an epoll set that the cpu_vp's back end watches in its turn, or in a list for poll(2).

#ifndef UK_REACTOR_INTERNAL_WATCH_SET_H_
#define UK_REACTOR_INTERNAL_WATCH_SET_H_

#include <poll.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "uk/reactor/internal/backends/batching.h"
#include "uk/reactor/internal/backends/epoll_set.h"
#include "uk/reactor/internal/backends/poll_in_progress.h"
#include "uk/reactor/internal/watch.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

class WatchSet {
 public:
  // Keeps `count` equal to the number of watches that have not fired.
  explicit WatchSet(std::atomic<std::size_t>& count) : count_(count) {}

  // Without this, it uses poll(2). A signal of the eventfd `wake_fd` ends a sleep in Poll.
  absl::Status OpenEpoll(int wake_fd);
  // Readable while Poll would find something. -1 with poll(2).
  int epoll_fd() const { return epoll_.get(); }
  const EpollSet& epoll() const { return epoll_; }

  // For a thread of its cpu_vp, whose parker is armed. That is claimed when an event comes, which
  // may be at once. False if the kernel or the heap refused, and there is nothing to remove.
  bool Add(Watch& watch);

  // True if the cpu_vp may be asleep on a list that has this descriptor, and so keeps it open.
  bool Remove(Watch& watch);

  struct Polled {
    int events = 0;
    bool more = false;         // It stopped short, and no new event need come for the rest.
    bool interrupted = false;  // It has used up a signal of `wake_fd`.
    bool frequent = false;     // See Batching.
    // The time between two events while it pays to let them gather, and otherwise zero.
    std::chrono::nanoseconds gap{};
  };
  static constexpr int kMostEvents = 256;

  // Wakes the threads whose descriptors are ready. `timeout` is as for Backend::Wait, and must be
  // zero unless the caller is the set's cpu_vp and can_sleep().
  Polled Poll(int most_events, const timespec* timeout) {
    return Poll(most_events, timeout, [](Watch*) {});
  }
  // With epoll, this first shows `prepare` the list of watches whose threads it is about to unpark.
  using Prepare = absl::FunctionRef<void(Watch*)>;
  Polled Poll(int most_events, const timespec* timeout, Prepare prepare);
  bool can_sleep() const { return can_sleep_; }

  // See Batching.
  void NoteLull() {
    const LockGuard lock(lock_);
    batching_.NoteLull();
  }

  // With poll(2): each descriptor once, with the events that are wanted of it.
  std::vector<pollfd> List();
  // Its cpu_vp calls these before it takes such a list to sleep on, and when it has woken.
  void BeginSleepOnList() {
    const LockGuard lock(lock_);
    sleep_.Begin();
  }
  void EndSleepOnList() {
    const LockGuard lock(lock_);
    sleep_.End();
  }

 private:
  struct Entry {
    Watch* watches = nullptr;
    // The thread that was told of every edge since the registration, which is then edge-triggered.
    const Parker* informed = nullptr;
    std::uint32_t epoch = 0;
    bool registered = false;  // With epoll a guess, which picks the first call to try.
    // The low half of the last epoch that had urgent data. A read stops at its mark even when no
    // event tells of that any more.
    std::uint16_t urgent_epoch = 0;
    bool strayed = false;  // The last event found nobody waiting.
  };

  class Woken;

  int Register(int fd, std::uint32_t epoch) UK_REQUIRES(lock_);
  void Deliver(Entry& entry, std::uint32_t events, Woken& woken) UK_REQUIRES(lock_);
  void HandleEvent(const epoll_event& event, Woken& woken) UK_REQUIRES(lock_);
  Polled PollEpoll(int most_events, const timespec* timeout, Woken& woken);
  void PollList();
  void AddToCount(int change) UK_REQUIRES(lock_) {
    count_.store(count_.load(std::memory_order_relaxed) + change, std::memory_order_relaxed);
  }

  std::atomic<std::size_t>& count_;
  EpollSet epoll_;
  bool can_sleep_ = false;  // For its cpu_vp only.
  SpinLock lock_;
  PollInProgress sleep_ UK_GUARDED_BY(lock_);
  Batching batching_ UK_GUARDED_BY(lock_);
  std::vector<Entry> entries_ UK_GUARDED_BY(lock_);  // By descriptor.
  std::vector<int> listed_ UK_GUARDED_BY(lock_);     // With poll(2): those that are `registered`.
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_WATCH_SET_H_
