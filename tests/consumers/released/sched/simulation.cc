#include "uk/sched/simulation.h"

#include "check.h"

TEST(OptionsFields) {
  const auto values = [](const uk::SimulationOptions& o) {
    return std::tuple(o.seed, o.max_step_time, o.max_steps, o.stack_size);
  };
  CHECK(Same(values({}), std::tuple(1UL, absl::ZeroDuration(), 10'000'000UL, 256UL << 10)));
  CHECK(Same(values({.seed = 2, .max_step_time = absl::Hours(3), .max_steps = 4, .stack_size = 5}),
             values({2, absl::Hours(3), 4, 5})));
}

static absl::Status SimulateWithin(std::uint64_t steps, absl::FunctionRef<void()> main) {
  return uk::Simulate({.seed = 7, .max_steps = steps}, main);
}

#include "uk/sched/this_thread.h"

TEST(TimeIsVirtual) {
  absl::Duration slept;
  const auto sleep = [&] {
    const uk::Deadline start = uk::Deadline::Now();
    uk::Sleep(absl::Hours(24));
    slept = uk::Deadline::Now() - start;
  };
  CHECK(SimulateWithin(100, sleep).ok() && slept == absl::Hours(24));
}

TEST(ReportsADeadlockAndALivelock) {
  CHECK(absl::IsAborted(SimulateWithin(100, [] { uk::Sleep(uk::Deadline::Never()); })));
  CHECK(absl::IsDeadlineExceeded(SimulateWithin(100, [] {
    for (;;) uk::Yield();
  })));
}
