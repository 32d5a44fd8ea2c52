// A flag that threads can wait for. It stays set until it is reset.
//
//   uk::Event ready;
//   ready.Set();                                                   // One thread.
//   if (ready.Wait(absl::Seconds(1)) == uk::WaitStatus::kOk) ...   // Any number of others.
//
// It may be destroyed as soon as its last Wait has returned, even if Set has not.

#ifndef UK_SYNC_EVENT_H_
#define UK_SYNC_EVENT_H_

#include <atomic>

#include "uk/sync/deadline.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {

class Event {
 public:
  constexpr Event() = default;
  ~Event() { waiters_.Abandon(lock_); }

  // Wakes every waiter. Each returns kOk, even if a Reset comes before it runs.
  void Set();
  void Reset();
  bool is_set() const { return set_.load(std::memory_order_acquire); }

  // Waits until the event is set. Cancellable.
  WaitStatus Wait(Deadline deadline = Deadline::Never());

 private:
  SpinLock lock_;
  std::atomic<bool> set_{false};  // Written under `lock_`, which the destructor waits for.
  internal::WaitQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_EVENT_H_
