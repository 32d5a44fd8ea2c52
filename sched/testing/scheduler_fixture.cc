#include "uk/sched/testing/scheduler_fixture.h"

namespace uk::test {

Scheduler& SchedulerTest::scheduler() {
  if (scheduler_ == nullptr) {
    options.cpu_vps = cpu_vps();
    scheduler_ = Scheduler::Start(options).value();
  }
  return *scheduler_;
}

void SchedulerTest::Run(const std::function<void()>& main) {
  RunAndCheckForLeaks(scheduler(), main);
  scheduler_.reset();
}

void RunAndCheckForLeaks(Scheduler& scheduler, const std::function<void()>& main) {
  EXPECT_EQ(scheduler.Run(main), absl::OkStatus());
  const SchedulerStats stats = scheduler.stats();
  EXPECT_EQ(stats.threads, 0U);
  std::uint64_t cached = 0;
  for (const CpuVpStats& vp : stats.cpu_vps) cached += vp.cached_stacks;
  EXPECT_EQ(stats.stacks.in_use, cached);
}

void RunOn(const SchedulerOptions& options, const std::function<void()>& main) {
  RunAndCheckForLeaks(*Scheduler::Start(options).value(), main);
}

}  // namespace uk::test
