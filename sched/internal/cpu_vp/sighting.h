// For how long lookouts have seen one of a cpu_vp's counters stand still.

#ifndef UK_SCHED_INTERNAL_CPU_VP_SIGHTING_H_
#define UK_SCHED_INTERNAL_CPU_VP_SIGHTING_H_

#include <atomic>
#include <cstdint>

#include "absl/time/time.h"
#include "uk/sync/deadline.h"

namespace uk::internal {

// Lookouts share it without a lock. A race makes a rescue early or late, and either is safe.
class Sighting {
 public:
  struct Lasted {
    absl::Duration wall;
    absl::Duration on_cpu;  // Of the kernel thread that counts.
  };

  // `cpu_time` is a reading of that kernel thread's clock.
  Lasted Update(std::uint64_t counter, Deadline now, Deadline cpu_time) {
    constexpr auto kRelaxed = std::memory_order_relaxed;
    if (counter_.load(std::memory_order_acquire) == counter) {
      return {now - since_.load(kRelaxed), cpu_time - cpu_time_.load(kRelaxed)};
    }
    since_.store(now, kRelaxed);
    cpu_time_.store(cpu_time, kRelaxed);
    counter_.store(counter, std::memory_order_release);
    return {};
  }

 private:
  std::atomic<std::uint64_t> counter_{UINT64_MAX};
  std::atomic<Deadline> since_{Deadline::Past()};
  std::atomic<Deadline> cpu_time_{Deadline::Past()};
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_SIGHTING_H_
