// A busy-waiting lock between cpu_vps or other kernel threads, for a few instructions' work.
//
//   uk::SpinLock lock;
//   std::lock_guard guard(lock);
//
// Never suspend while holding it: the next thread on the same cpu_vp would spin for ever.

#ifndef UK_SYNC_SPIN_LOCK_H_
#define UK_SYNC_SPIN_LOCK_H_

#include <atomic>
#include <cstdint>

#include "uk/sync/annotations.h"
#include "uk/sync/internal/backoff.h"

namespace uk {

class UK_LOCKABLE SpinLock {
 public:
  constexpr SpinLock() = default;

  void lock() UK_ACQUIRE() {
    while (word_.exchange(1) != 0) [[unlikely]] {
        AwaitRelease();
      }
  }

  [[nodiscard]] bool try_lock() UK_TRY_ACQUIRE(true) {
    return word_.load(std::memory_order_relaxed) == 0 && word_.exchange(1) == 0;
  }

  void unlock() UK_RELEASE() { word_.store(0, std::memory_order_release); }

 private:
  [[gnu::noinline, gnu::cold]] void AwaitRelease() const {
    internal::Backoff backoff;
    while (word_.load(std::memory_order_relaxed) != 0) backoff.Wait();
  }

  std::atomic<std::uint32_t> word_{0};
};

}  // namespace uk

#endif  // UK_SYNC_SPIN_LOCK_H_
