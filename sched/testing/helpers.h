// What the scheduler's tests share.

#ifndef UK_SCHED_TESTING_HELPERS_H_
#define UK_SCHED_TESTING_HELPERS_H_

#include <sched.h>

#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sched/thread.h"

namespace uk::test {

// Runs `body(0)` to `body(count - 1)`, each as a thread, and joins them.
inline void RunThreads(int count, const ThreadOptions& options,
                       const std::function<void(int)>& body) {
  std::vector<JoinHandle<>> threads;
  threads.reserve(count);
  for (int i = 0; i < count; ++i) {
    threads.push_back(Spawn(options, [&body, i] { body(i); }).value());
  }
}

// Runs `main` on a scheduler of its own.
inline absl::Status RunOn(const SchedulerOptions& options, const std::function<void()>& main) {
  return Scheduler::Start(options).value()->Run(main);
}

// Holds the caller's cpu_vp, as a long computation would, until `done()`.
inline void ComputeUntil(const std::function<bool()>& done) {
  while (!done()) sched_yield();
}

// Lets other threads and other cpu_vps run until `done()`.
inline void YieldUntil(const std::function<bool()>& done) {
  while (!done()) {
    Yield();
    sched_yield();
  }
}

// One counter, summed over the cpu_vps.
inline std::uint64_t Total(const Scheduler& scheduler, std::uint64_t CpuVpStats::*counter) {
  std::uint64_t total = 0;
  for (const CpuVpStats& vp : scheduler.stats().cpu_vps) total += vp.*counter;
  return total;
}

// Calls a function when it is destroyed.
class OnDestruction {
 public:
  OnDestruction() = default;
  explicit OnDestruction(std::function<void()> action) : action(std::move(action)) {}
  OnDestruction(OnDestruction&& other) noexcept : action(std::exchange(other.action, nullptr)) {}
  ~OnDestruction() {
    if (action) action();
  }

  std::function<void()> action;
};

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_HELPERS_H_
