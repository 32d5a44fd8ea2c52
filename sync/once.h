// Runs a routine once, however many threads ask.
//
//   uk::Once once;
//   once.Call([] { config = LoadConfig(); });
//
// Use it in place of std::call_once or a `static` initialiser whenever the routine may suspend.
// Unless //syscalls:interpose_locks is linked, those block the whole kernel thread, so a second
// user thread on it would wait for ever.

#ifndef UK_SYNC_ONCE_H_
#define UK_SYNC_ONCE_H_

#include <atomic>
#include <concepts>
#include <cstdint>
#include <utility>

#include "absl/functional/function_ref.h"
#include "uk/sync/deadline.h"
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
    static_cast<void>(TryCall(std::forward<Routine>(routine), Deadline::Never()));
  }

  // The same, but false if `deadline` passes while another caller's routine runs. It does not limit
  // the caller's own routine. From within that routine, a call with a deadline is false at once.
  template <std::invocable Routine>
  [[nodiscard]] bool TryCall(Routine&& routine, Deadline deadline) {
    internal::SchedulePoint();
    if (done_.load(std::memory_order_acquire)) [[likely]] {
      return true;
    }
    return CallSlow([&] { std::forward<Routine>(routine)(); }, deadline);
  }

 private:
  enum class Outcome { kMustRun, kDone, kTimedOut };

  // Not inline, since it cleans up after a throw: see "Exceptions" in docs/packaging.md.
  bool CallSlow(absl::FunctionRef<void()> routine, Deadline deadline);
  Outcome Begin(Deadline deadline);
  void End(bool succeeded);

  SpinLock lock_;
  std::atomic<bool> done_{false};  // Written under `lock_`, which the destructor waits for.
  std::uint64_t runner_ UK_GUARDED_BY(lock_) = 0;  // A parker's id.
  internal::LockQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_ONCE_H_
