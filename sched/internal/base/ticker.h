// A kernel thread that raises flags at their deadlines. It starts at its first use, and sleeps for
// good while no flag is down.

#ifndef UK_SCHED_INTERNAL_BASE_TICKER_H_
#define UK_SCHED_INTERNAL_BASE_TICKER_H_

#include <memory>
#include <vector>

#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

// Thread-safe.
class Ticker {
 public:
  // Raised if what it points to is not null.
  using Flag = void**;

  // For up to `flags` flags. Its kernel thread moves to `cpus`, unless there are none.
  Ticker(int flags, std::vector<int> cpus);
  ~Ticker() { Stop(); }

  const std::vector<int>& cpus() const { return cpus_; }

  static void Raise(Flag flag) { __atomic_store_n(flag, flag, __ATOMIC_RELAXED); }

  // Lowers a raised flag until `deadline`. If the kernel thread cannot be had it stays raised.
  void LowerUntil(Flag flag, Deadline deadline);

  // No flag is touched afterwards. It must not overlap LowerUntil.
  void Stop();

 private:
  enum class State { kNew, kStarting, kRunning, kStopped };

  struct Alarm {
    Flag flag;
    Deadline deadline;
  };

  void Start();
  void Run();

  const std::vector<int> cpus_;
  SpinLock lock_;
  State state_ UK_GUARDED_BY(lock_) = State::kNew;
  std::vector<Alarm> alarms_ UK_GUARDED_BY(lock_);
  Deadline wakes_at_ UK_GUARDED_BY(lock_);
  FutexEvent woken_;
  std::unique_ptr<KernelThread> thread_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_TICKER_H_
