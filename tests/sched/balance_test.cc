// Which cpu_vps get work, and which are woken, when the load is uneven.

#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

std::uint64_t SleepsFrom(int first) {
  const SchedulerStats stats = Scheduler::Current()->stats();
  std::uint64_t sleeps = 0;
  for (std::size_t i = first; i < stats.cpu_vps.size(); ++i) sleeps += stats.cpu_vps[i].sleeps;
  return sleeps;
}

TEST(BalanceTest, WorkInOneSetWakesNobodyOutsideIt) {
  EXPECT_TRUE(RunOn({.cpu_vps = 8}, [] {
                CpuVpSet* const pair = Scheduler::Current()->CreateSet({0, 1}).value();
                YieldUntil([] { return SleepsFrom(2) == 6; });
                RunThreads(Scaled(2000), {.set = pair}, [](int) { sched_yield(); });
                EXPECT_EQ(SleepsFrom(2), 6);
              }).ok());
}

TEST(BalanceTest, AFewThreadsWakeOnlyAFewOfTheirSet) {
  EXPECT_TRUE(RunOn({.cpu_vps = 32}, [] {
                ASSERT_TRUE(Scheduler::Current()->CreateSet({0}).ok());
                YieldUntil([] { return SleepsFrom(1) == 31; });
                RunThreads(2, {.placement = Placement::kLocal}, [](int) {});
                Sleep(
                    absl::Milliseconds(20));  // Those that were woken count when they sleep again.
                EXPECT_LE(SleepsFrom(1), 31 + 6);
              }).ok());
}

TEST(BalanceTest, EachSetsThiefIsWokenForAMixedQueue) {
  EXPECT_TRUE(RunOn({.cpu_vps = 4}, [] {
                std::atomic<int> started{0};
                std::vector<JoinHandle<>> threads;
                for (const int thief : {1, 2, 3, 1, 3}) {
                  CpuVpSet* const set = Scheduler::Current()->CreateSet({0, thief}).value();
                  threads.push_back(Spawn({.set = set, .placement = Placement::kLocal}, [&, thief] {
                                      EXPECT_EQ(CurrentCpuVp(), thief);
                                      ++started;
                                    }).value());
                }
                ComputeUntil([&] { return started == 5; });
              }).ok());
}

TEST(BalanceTest, ANewThreadIsTakenHoweverDeepItLies) {
  EXPECT_TRUE(RunOn({.cpu_vps = 2}, [] {
                constexpr int kEach = 600;
                std::atomic<int> started{0};
                std::vector<JoinHandle<>> threads;
                for (int i = 0; i < kEach; ++i)
                  threads.push_back(Spawn({.cpu_vp = 0}, [] {}).value());
                for (int i = 0; i < kEach; ++i) {
                  threads.push_back(
                      Spawn({.placement = Placement::kLocal}, [&] { ++started; }).value());
                }
                const Deadline give_up = absl::Seconds(30);
                ComputeUntil([&] { return started == kEach || give_up.HasPassed(); });
                EXPECT_EQ(started, kEach);
              }).ok());
}

TEST(BalanceTest, BusyMigrantsMoveFromBehindManyFixedThreads) {
  EXPECT_TRUE(RunOn({.cpu_vps = 2}, [] {
                constexpr int kFixed = 200;
                std::atomic<bool> moved{false};
                const Deadline give_up = absl::Seconds(30);
                YieldUntil([] { return SleepsFrom(1) == 1; });
                std::vector<JoinHandle<>> threads;
                for (int i = 0; i < 2 * kFixed; ++i) {
                  threads.push_back(Spawn({.cpu_vp = 0, .migrate = i >= kFixed}, [&] {
                                      for (; !moved && !give_up.HasPassed(); Yield()) {
                                        if (CurrentCpuVp() != 0) moved = true;
                                      }
                                    }).value());
                }
                threads.clear();
                EXPECT_TRUE(moved);
              }).ok());
}

TEST(MaybeYieldTest, SwitchesAtMostOnceASlice) {
  EXPECT_TRUE(RunOn({.cpu_vps = 1}, [] {
                constexpr int kTurns = 5;
                int turns = 0;
                const Deadline start = Deadline::Now();
                const auto neighbour = Spawn([&] {
                  while (++turns < kTurns) Yield();
                });
                for (const Deadline give_up = absl::Seconds(30);
                     turns < kTurns && !give_up.HasPassed();) {
                  MaybeYield();
                }
                EXPECT_EQ(turns, kTurns);
                EXPECT_GE(Deadline::Now() - start, kTurns * absl::Milliseconds(1));
              }).ok());
}

TEST(MaybeYieldTest, DoesNotSwitchWhenNothingWaits) {
  EXPECT_TRUE(RunOn({.cpu_vps = 1}, [] {
                const std::uint64_t before = Total(*Scheduler::Current(), &CpuVpStats::switches);
                for (const Deadline until = absl::Milliseconds(10); !until.HasPassed();)
                  MaybeYield();
                EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::switches), before);
              }).ok());
}

TEST(MaybeYieldTest, ComputationsTakeTurnsOnEveryCpuVp) {
  EXPECT_TRUE(RunOn({.cpu_vps = 3}, [] {
                constexpr int kThreads = 12;
                std::atomic<int> begun{0};
                RunThreads(kThreads, {.migrate = true}, [&](int) {
                  for (++begun; begun < kThreads;) MaybeYield();
                });
                EXPECT_EQ(begun, kThreads);
              }).ok());
}

TEST(MaybeYieldTest, LeavesErrnoAloneOnEitherKindOfThread) {
  const auto compute = [] {
    errno = EDOM;
    for (const Deadline until = absl::Milliseconds(3); !until.HasPassed();) MaybeYield();
    EXPECT_EQ(errno, EDOM);
  };
  compute();
  EXPECT_TRUE(RunOn({.cpu_vps = 1}, compute).ok());
}

}  // namespace
}  // namespace uk::test
