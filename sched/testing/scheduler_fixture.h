// Runs a test on 1, 2 and 8 cpu_vps.
//
//   using JoinTest = uk::test::SchedulerTest;
//   UK_ON_EVERY_SCHEDULER(JoinTest);
//
//   TEST_P(JoinTest, ReturnsTheResult) {
//     Run([] { EXPECT_EQ(uk::Spawn([] { return 7; })->Join(), 7); });
//   }

#ifndef UK_SCHED_TESTING_SCHEDULER_FIXTURE_H_
#define UK_SCHED_TESTING_SCHEDULER_FIXTURE_H_

#include <gtest/gtest.h>

#include <functional>
#include <memory>

#include "uk/sched/scheduler.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {

class SchedulerTest : public testing::TestWithParam<int> {
 protected:
  int cpu_vps() const { return GetParam(); }

  // Starts one at its first use, from `options` with the test's number of cpu_vps.
  Scheduler& scheduler();

  // Runs `main` and shuts the scheduler down; the next use starts another. Fails on a leaked stack,
  // and times out on a thread that never ends.
  void Run(const std::function<void()>& main);

  SchedulerOptions options;

 private:
  std::unique_ptr<Scheduler> scheduler_;
};

// Runs `main` on `scheduler`, and checks that all is released afterwards.
void RunAndCheckForLeaks(Scheduler& scheduler, const std::function<void()>& main);

// The same, on a scheduler of its own.
void RunOn(const SchedulerOptions& options, const std::function<void()>& main);

}  // namespace uk::test

#define UK_ON_EVERY_SCHEDULER(suite)                                \
  INSTANTIATE_TEST_SUITE_P(CpuVps, suite, testing::Values(1, 2, 8), \
                           testing::PrintToStringParamName())

#endif  // UK_SCHED_TESTING_SCHEDULER_FIXTURE_H_
