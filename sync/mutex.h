// Mutual exclusion between any threads. A waiting user thread suspends only itself; a waiting
// kernel thread sleeps. A mutex may be held across any call that suspends.
//
//   uk::Mutex mutex;
//   std::lock_guard lock(mutex);
//
// A thread that keeps relocking cannot starve a waiter, and a waiter that cannot run, because its
// cpu_vp is busy, does not keep others from a free mutex. One that has been losing is given about a
// millisecond to come for the mutex, in which a try fails. README.md has the rules.
//
// Locking is never cancelled. A mutex may be freed as soon as its last user has unlocked it.
// Locking a Mutex twice, or unlocking one that the caller does not hold, ends the process with a
// message; in debug builds so does a cycle of waits. One that a thread holds when it ends stays
// locked for good.

#ifndef UK_SYNC_MUTEX_H_
#define UK_SYNC_MUTEX_H_

#include <atomic>
#include <cstdint>

#include "uk/sync/annotations.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/lock_queue.h"
#include "uk/sync/internal/parker.h"
#include "uk/sync/internal/simulator.h"

namespace uk {
namespace internal {
// For diagnostics: a Mutex starts with a word that holds its owner's id above this many flags.
inline constexpr int kMutexFlagBits = 2;
}  // namespace internal

class UK_LOCKABLE Mutex {
 public:
  constexpr Mutex() = default;

  void lock() UK_ACQUIRE() {
    if (!TryLockFast(Deadline::Never())) [[unlikely]] {
      LockSlow(Deadline::Never());
    }
  }

  [[nodiscard]] bool try_lock() UK_TRY_ACQUIRE(true) { return try_lock_until(Deadline::Past()); }

  // False if the deadline passed first.
  [[nodiscard]] bool try_lock_until(Deadline deadline) UK_TRY_ACQUIRE(true) {
    return TryLockFast(deadline) || LockSlow(deadline);
  }
  [[nodiscard]] bool try_lock_for(Deadline timeout) UK_TRY_ACQUIRE(true) {
    return try_lock_until(timeout);
  }

  void unlock() UK_RELEASE() {
    Release();
    internal::SchedulePoint();
  }

  bool HeldByCaller() const { return Owner(word_.load(std::memory_order_relaxed)) == Self(); }

 private:
  friend class ConditionVariable;
  class QueueLock;

  // `word_` is the id of the owner's parker, or zero, and below that these. The queue's lock is in
  // the same word so that one store releases both: after it the mutex may already be gone.
  static constexpr std::uintptr_t kQueueLocked = 1, kHasWaiters = 2;

  static std::uintptr_t AsOwner(const internal::Parker& parker) {
    return parker.id() << internal::kMutexFlagBits;
  }
  static std::uintptr_t Self() { return AsOwner(internal::Parker::Current()); }
  static std::uintptr_t Owner(std::uintptr_t word) { return word & ~(kQueueLocked | kHasWaiters); }

  bool TryLockFast(Deadline deadline) {
    internal::SchedulePoint();
    internal::Parker& self = internal::Parker::Current();
    self.SpendBudget(deadline);
    std::uintptr_t free = 0;
    // With waiters the exchange is bound to fail. Reading `word_` to learn that would stall.
    return waiters_.empty() &&
           word_.compare_exchange_strong(free, AsOwner(self), std::memory_order_acquire,
                                         std::memory_order_relaxed);
  }

  void Release() {
    std::uintptr_t held = Self();
    if (!waiters_.empty() || !word_.compare_exchange_strong(held, 0, std::memory_order_release,
                                                            std::memory_order_relaxed))
        [[unlikely]] {
      ReleaseSlow();
    }
  }

  bool LockSlow(Deadline deadline);
  void ReleaseSlow();

  std::atomic<std::uintptr_t> word_{0};  // Debuggers expect it first.
  internal::LockQueue waiters_;
};

// A Mutex that its holder may lock again. It is free once unlocked as often as it was locked.
class UK_LOCKABLE RecursiveMutex {
 public:
  constexpr RecursiveMutex() = default;

  void lock() UK_ACQUIRE() UK_NO_THREAD_SAFETY_ANALYSIS {
    static_cast<void>(try_lock_until(Deadline::Never()));
  }
  [[nodiscard]] bool try_lock() UK_TRY_ACQUIRE(true) { return try_lock_until(Deadline::Past()); }
  [[nodiscard]] bool try_lock_for(Deadline timeout) UK_TRY_ACQUIRE(true) {
    return try_lock_until(timeout);
  }

  [[nodiscard]] bool try_lock_until(Deadline deadline)
      UK_TRY_ACQUIRE(true) UK_NO_THREAD_SAFETY_ANALYSIS {
    if (!mutex_.HeldByCaller()) return mutex_.try_lock_until(deadline);
    ++relocks_;
    return true;
  }

  void unlock() UK_RELEASE() UK_NO_THREAD_SAFETY_ANALYSIS {
    if (mutex_.HeldByCaller() && relocks_ > 0) {
      --relocks_;
    } else {
      mutex_.unlock();
    }
  }

  bool HeldByCaller() const { return mutex_.HeldByCaller(); }

 private:
  friend class ConditionVariable;

  Mutex mutex_;
  std::uint64_t relocks_ = 0;
};

}  // namespace uk

#endif  // UK_SYNC_MUTEX_H_
