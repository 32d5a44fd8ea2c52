// What the scheduler's tests share.

#ifndef UK_SCHED_TESTING_HELPERS_H_
#define UK_SCHED_TESTING_HELPERS_H_

#include <gtest/gtest.h>
#include <sched.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread.h"
#include "uk/stackpool/stack_pool.h"
#include "uk/sync/event.h"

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

// Calls `pass_time` until `done()`. It ends the process after a minute, since a test that is stuck
// here has threads that its scheduler would wait for.
inline void Await(const std::function<bool()>& done, void (*pass_time)(), const char* file,
                  int line) {
  for (const Deadline give_up = absl::Minutes(1); !done(); pass_time()) {
    if (!give_up.HasPassed()) continue;
    ADD_FAILURE_AT(file, line) << "gave up waiting";
    std::abort();
  }
}

// Holds the caller's cpu_vp, as a long computation would, until `done()`.
inline void ComputeUntil(const std::function<bool()>& done, const char* file = __builtin_FILE(),
                         int line = __builtin_LINE()) {
  Await(
      done, [] { sched_yield(); }, file, line);
}

// Lets other threads and other cpu_vps run until `done()`.
inline void YieldUntil(const std::function<bool()>& done, const char* file = __builtin_FILE(),
                       int line = __builtin_LINE()) {
  const auto yield = [] {
    Yield();
    sched_yield();
  };
  Await(done, yield, file, line);
}

// `count`, or fewer where each stack takes two of the process's 65,530 mappings.
inline int StacksThatFit(int count) {
  const bool scarce = StackPool::Create({}).value()->guard() == StackGuard::kMprotect;
  return scarce ? std::min(count, 25'000) : count;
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

// Exits under a static Scheduler or Runtime of two cpu_vps. Once that has been destroyed, one of
// its threads calls `use` with it. The exit code is 0 if that returns true.
template <typename AnyScheduler>
void UseAfterExit(bool (*use)(AnyScheduler*)) {
  static Event& destroyed = *new Event;
  static const OnDestruction later([] {
    destroyed.Set();
    Sleep(Deadline::Never());
  });
  static const std::unique_ptr<AnyScheduler> scheduler = *AnyScheduler::Start({.cpu_vps = 2});
  const auto thread = scheduler->SpawnDetached([use, own = scheduler.get()] {
    destroyed.Wait();
    std::_Exit(use(own) ? 0 : 1);
  });
  if (thread.ok()) std::exit(2);
}

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_HELPERS_H_
