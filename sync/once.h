// Runs a routine once, however many threads ask.
//
//   uk::Once once;
//   once.Call([] { config = LoadConfig(); });
//
// Use it in place of std::call_once or a `static` initialiser whenever the routine may suspend.
// Those block the whole kernel thread, so a second user thread on it would wait for ever.

#ifndef UK_SYNC_ONCE_H_
#define UK_SYNC_ONCE_H_

#include <atomic>
#include <concepts>
#include <utility>

#include "uk/sync/internal/lock_queue.h"
#include "uk/sync/internal/simulator.h"
#include "uk/sync/spin_lock.h"

namespace uk {

class Once {
 public:
  constexpr Once() = default;
  ~Once() { const LockGuard lock(lock_); }

  // Returns once some caller's routine has returned. If a routine throws, its caller gets the
  // exception and the next caller that can run calls its own. The wait is never cancelled. A
  // routine that calls its own Once ends the process with a message.
  template <std::invocable Routine>
  void Call(Routine&& routine) {
    internal::SchedulePoint();
    if (done_.load(std::memory_order_acquire) || !Begin()) [[likely]] {
      return;
    }
    Attempt attempt{.once = *this};
    std::forward<Routine>(routine)();
    attempt.succeeded = true;
  }

 private:
  struct Attempt {
    ~Attempt() { once.End(succeeded); }

    Once& once;
    bool succeeded = false;
  };

  // Whether the caller must run its routine.
  bool Begin();
  void End(bool succeeded);

  SpinLock lock_;
  std::atomic<bool> done_{false};  // Written under `lock_`, which the destructor waits for.
  const internal::Parker* runner_ UK_GUARDED_BY(lock_) = nullptr;
  internal::LockQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_ONCE_H_
