// The depot: the ready threads and the timers of a cpu_vp that need not wait for that cpu_vp.
//
// A thread that migrates, or that has rested, gets its turn from here and not from the ring. The
// ring is private so that it needs no lock; this has one, so that an idle cpu_vp can fire the
// timers and take the threads while their own is held up. Any kernel thread may use it.

#ifndef UK_SCHED_INTERNAL_CPU_VP_DEPOT_H_
#define UK_SCHED_INTERNAL_CPU_VP_DEPOT_H_

#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "uk/sched/internal/base/counter.h"
#include "uk/sched/internal/base/timer_wheel.h"
#include "uk/sched/internal/thread/user_thread.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

class Depot final : public TimerHost {
 public:
  // These two are seq_cst for the sleep handshake.
  std::uint32_t size() const { return size_.load(); }
  bool empty() const { return size() == 0; }

  // With `fence`, the push is seq_cst too.
  void Push(Thread& thread, bool fence) {
    const LockGuard lock(lock_);
    thread.next = nullptr;
    *end_ = &thread;
    end_ = &thread.next;
    const std::uint32_t size = size_.load(std::memory_order_relaxed) + 1;
    if (fence) {
      size_.store(size);
    } else {
      size_.store(size, std::memory_order_relaxed);
    }
  }

  // The oldest, or null.
  Thread* Pop() {
    const LockGuard lock(lock_);
    return first_ != nullptr ? &Unlink(first_) : nullptr;
  }

  // Removes the oldest `most` of the movable threads that are `wanted`, however deep they lie.
  // Returns them linked through `next`, oldest first.
  Thread* Take(std::uint32_t most, absl::FunctionRef<bool(const Thread&)> wanted);

  // Only for a thread that runs on this depot's cpu_vp, which is thus not asleep.
  void Arm(Timer& timer) override;
  void Disarm(Timer& timer) override;

  // Never later than the earliest timer. Never if there is none.
  Deadline bound() const { return bound_.load(std::memory_order_relaxed); }
  // See TimerWheel.
  Deadline Tighten();

  // Wakes up to `most` threads whose deadline has come.
  void ExpireTimers(Deadline now, std::uint32_t most = UINT32_MAX);

  std::uint64_t timers_armed() const { return timers_armed_.get(); }

 private:
  Thread& Unlink(Thread*& link) UK_REQUIRES(lock_) {
    Thread& thread = *link;
    link = thread.next;
    if (link == nullptr) end_ = &link;
    size_.store(size_.load(std::memory_order_relaxed) - 1, std::memory_order_relaxed);
    return thread;
  }

  void PublishBound() UK_REQUIRES(lock_);

  SpinLock lock_;
  std::atomic<std::uint32_t> size_{0};
  std::atomic<Deadline> bound_{Deadline::Never()};
  Thread* first_ = nullptr;
  Thread** end_ = &first_;
  Counter timers_armed_;
  TimerWheel timers_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_DEPOT_H_
