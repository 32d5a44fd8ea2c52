// Where threads run: sets, placement, stealing, migration, and which cpu_vps are woken.

#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <vector>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"

namespace uk::test {
namespace {

using PlacementTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(PlacementTest);

TEST_P(PlacementTest, SetDealsItsMembersByRoundRobin) {
  CpuVpSet& all = *scheduler().default_set();
  ASSERT_EQ(std::ssize(all.cpu_vps()), cpu_vps());
  for (int i = 0; i < 3 * cpu_vps(); ++i) EXPECT_EQ(all.NextCpuVp(), i % cpu_vps());
  // No cpu_vp is busy, so none is stolen from.
  for (int i = 0; i < 3 * cpu_vps(); ++i) {
    ComputeUntil([&] { return scheduler().stats().threads == 0; });
    const std::uint64_t steals = Total(scheduler(), &CpuVpStats::steals);
    const int ran_on = scheduler().Spawn(CurrentCpuVp)->Join();
    EXPECT_TRUE(ran_on == i % cpu_vps() || Total(scheduler(), &CpuVpStats::steals) > steals);
  }
}

TEST_P(PlacementTest, StartedThreadStaysOnItsKernelThreadUnlessItOptsIn) {
  Run([&] {
    // A migrant makes the dispatchers look for threads to give away.
    Spawn({.migrate = true}, Yield)->Join();
    RunThreads(20, {.placement = Placement::kLocal}, [](int /*self*/) {
      const pid_t home = gettid();
      for (int i = 0; i < 50; ++i) {
        i % 10 == 0 ? static_cast<void>(Sleep(absl::Microseconds(100))) : Yield();
        ASSERT_EQ(gettid(), home);
      }
    });
    EXPECT_EQ(Total(scheduler(), &CpuVpStats::migrations), 0U);
  });
}

// For what takes more than one cpu_vp.
using BalanceTest = SchedulerTest;
INSTANTIATE_TEST_SUITE_P(CpuVps, BalanceTest, testing::Values(2, 8),
                         testing::PrintToStringParamName());

// Where the children of a thread on cpu_vp 0 are queued, while all the other cpu_vps compute.
std::vector<std::uint64_t> Deal(int children, bool has_sibling, int ended_before) {
  Scheduler& scheduler = *Scheduler::Current();
  std::atomic<int> computing = 1;
  std::atomic<bool> done = false;
  std::vector<JoinHandle<>> hogs;
  for (int index = 1; index < scheduler.cpu_vp_count(); ++index) {
    hogs.push_back(*Spawn({.cpu_vp = index}, [&] {
      ++computing;
      ComputeUntil([&] { return done.load(); });
    }));
  }
  // It sleeps at least once, which makes it forget the threads that have ended.
  const std::uint64_t sleeps = scheduler.stats().cpu_vps[0].sleeps;
  while (computing < scheduler.cpu_vp_count() || scheduler.stats().cpu_vps[0].sleeps == sleeps) {
    Sleep(absl::Milliseconds(1));
  }
  RunThreads(ended_before, {.placement = Placement::kLocal}, [](int /*self*/) {});
  std::vector<std::uint64_t> queued;
  const JoinHandle<> creator = *Spawn({.placement = Placement::kLocal}, [&] {
    std::vector<JoinHandle<>> threads(children);
    for (JoinHandle<>& thread : threads) thread = *Spawn([] {});
    for (const CpuVpStats& vp : scheduler.stats().cpu_vps) queued.push_back(vp.start_queue);
    queued[0] -= has_sibling ? 1 : 0;
    done = true;
  });
  if (has_sibling) Spawn({.placement = Placement::kLocal}, [] {})->Join();
  creator.Wait();
  return queued;
}

TEST_P(BalanceTest, ChildrenAreDealtEvenlyUnlessEverythingPointsToATree) {
  Run([&] {
    const int count = 5 * cpu_vps();
    const std::vector<std::uint64_t> even(cpu_vps(), 5);
    EXPECT_EQ(Deal(count, /*has_sibling=*/true, /*ended_before=*/100), even);  // Too shallow.
    Spawn({.cpu_vp = 0}, [&] {
      EXPECT_EQ(Deal(count, /*has_sibling=*/false, /*ended_before=*/100), even);
      EXPECT_EQ(Deal(count, /*has_sibling=*/true, /*ended_before=*/0), even);
      std::vector<std::uint64_t> kept = even;
      kept[0] += 64;
      EXPECT_EQ(Deal(64 + count, /*has_sibling=*/true, /*ended_before=*/100), kept);
    })->Join();
  });
}

TEST(ManyCpuVpsTest, EachOfMoreThanAWordsWorthIsWokenToSteal) {
  constexpr int kCpuVps = 70;
  const absl::Status status = Scheduler::Start({.cpu_vps = kCpuVps}).value()->Run([] {
    Spawn({.cpu_vp = kCpuVps - 1}, [] {
      std::atomic<int> running = 0;
      RunThreads(kCpuVps, {.placement = Placement::kLocal}, [&](int /*self*/) {
        ++running;
        ComputeUntil([&] { return running == kCpuVps; });
      });
    })->Join();
  });
  EXPECT_EQ(status, absl::OkStatus());
}

TEST_P(BalanceTest, SetThatComputesDoesNotStopAnother) {
  Run([&] {
    std::atomic<bool> done = false;
    std::atomic<bool> computing = false;
    const JoinHandle<> hog = *Spawn({.set = *scheduler().CreateSet({1})}, [&] {
      computing = true;
      while (!done) {
      }
    });
    RunThreads(5, {.set = *scheduler().CreateSet({0})}, [&](int /*self*/) {
      while (!computing) Sleep(absl::Microseconds(100));
      EXPECT_EQ(Sleep(absl::Microseconds(100)), WaitStatus::kOk);
      EXPECT_EQ(Spawn(CurrentCpuVp)->Join(), 0);
    });
    done = true;
  });
}

TEST_P(BalanceTest, IdleCpuVpsTakeUnstartedThreadsSoThatLongOnesRunInParallel) {
  for (const Placement placement : {Placement::kLocal, Placement::kRoundRobin}) {
    Run([&] {
      for (int round = 0; round < Scaled(200); ++round) {
        if (round % 20 == 0) Sleep(absl::Milliseconds(1));
        std::atomic<int> running = 0;
        RunThreads(cpu_vps(), {.placement = placement}, [&](int /*self*/) {
          ++running;
          ComputeUntil([&] { return running == cpu_vps(); });
        });
      }
      EXPECT_TRUE(placement != Placement::kLocal || Total(scheduler(), &CpuVpStats::steals) > 0);
    });
  }
}

TEST_P(BalanceTest, ThreadIsStolenOnlyWithinItsSetAndNeverFromANamedCpuVp) {
  Run([&] {
    const int last = cpu_vps() - 1;
    JoinHandle<int> named = *Spawn({.cpu_vp = 0}, CurrentCpuVp);
    JoinHandle<int> confined = *Spawn({.set = *scheduler().CreateSet({0})}, CurrentCpuVp);
    JoinHandle<int> stolen = *Spawn(
        {.set = *scheduler().CreateSet({0, last}), .placement = Placement::kLocal}, CurrentCpuVp);
    ComputeUntil([&] { return stolen.ref().HasEnded(); });
    EXPECT_EQ(stolen.Join(), last);
    EXPECT_EQ(named.Join(), 0);
    EXPECT_EQ(confined.Join(), 0);
  });
}

TEST_P(BalanceTest, LocalPlacementKeepsToTheCreatorsCpuVpIfThatIsInTheSet) {
  Run([&] {
    CpuVpSet* elsewhere = *scheduler().CreateSet({1});
    EXPECT_EQ(Spawn({.set = elsewhere, .placement = Placement::kLocal}, CurrentCpuVp)->Join(), 1);
    std::atomic<int> hogs = 0;
    std::atomic<bool> done = false;
    std::vector<JoinHandle<>> threads;
    for (int i = 1; i < cpu_vps(); ++i) {
      threads.push_back(*Spawn({.cpu_vp = i}, [&] {
        ++hogs;
        ComputeUntil([&] { return done.load(); });
      }));
    }
    ComputeUntil([&] { return hogs == cpu_vps() - 1; });
    RunThreads(20, {.placement = Placement::kLocal},
               [](int /*self*/) { EXPECT_EQ(CurrentCpuVp(), 0); });
    EXPECT_EQ(Total(scheduler(), &CpuVpStats::steals), 0U);
    done = true;
  });
}

TEST_P(BalanceTest, MigrantsSpreadOverTheirSetAndNeverLeaveIt) {
  Run([&] {
    CpuVpSet* set = *scheduler().CreateSet({0, cpu_vps() - 1});
    std::atomic<bool> spread = false;
    RunThreads(8, {.set = set, .cpu_vp = 0, .migrate = true}, [&](int /*self*/) {
      for (int turns = 0; !spread || turns < 200; ++turns) {
        turns % 50 == 49 ? static_cast<void>(Sleep(absl::Microseconds(50))) : Yield();
        ASSERT_TRUE(set->Contains(CurrentCpuVp()));
        if (CurrentCpuVp() != 0) spread = true;
      }
    });
    EXPECT_GT(Total(scheduler(), &CpuVpStats::migrations), 0U);
  });
}

std::uint64_t SleepsFrom(int first) {
  const SchedulerStats stats = Scheduler::Current()->stats();
  std::uint64_t sleeps = 0;
  for (std::size_t i = first; i < stats.cpu_vps.size(); ++i) sleeps += stats.cpu_vps[i].sleeps;
  return sleeps;
}

TEST(UnevenLoadTest, WorkInOneSetWakesNobodyOutsideIt) {
  RunOn({.cpu_vps = 8}, [] {
    CpuVpSet* const pair = Scheduler::Current()->CreateSet({0, 1}).value();
    YieldUntil([] { return SleepsFrom(2) >= 6; });
    RunThreads(Scaled(2000), {.set = pair}, [](int) { sched_yield(); });
    EXPECT_EQ(SleepsFrom(2), 6);
  });
}

TEST(UnevenLoadTest, AFewThreadsWakeOnlyAFewOfTheirSet) {
  RunOn({.cpu_vps = 32}, [] {
    ASSERT_TRUE(Scheduler::Current()->CreateSet({0}).ok());
    YieldUntil([] { return SleepsFrom(1) >= 31; });
    RunThreads(2, {.placement = Placement::kLocal}, [](int) {});
    Sleep(absl::Milliseconds(20));  // Those that were woken count when they sleep again.
    EXPECT_LE(SleepsFrom(1), 31 + 6);
  });
}

TEST(UnevenLoadTest, EachSetsThiefIsWokenForAMixedQueue) {
  RunOn({.cpu_vps = 4}, [] {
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
  });
}

TEST(UnevenLoadTest, ANewThreadIsTakenHoweverDeepItLies) {
  RunOn({.cpu_vps = 2}, [] {
    constexpr int kEach = 600;
    std::atomic<int> started{0};
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < kEach; ++i) threads.push_back(Spawn({.cpu_vp = 0}, [] {}).value());
    for (int i = 0; i < kEach; ++i) {
      threads.push_back(Spawn({.placement = Placement::kLocal}, [&] { ++started; }).value());
    }
    const Deadline give_up = absl::Seconds(30);
    ComputeUntil([&] { return started == kEach || give_up.HasPassed(); });
    EXPECT_EQ(started, kEach);
  });
}

TEST(UnevenLoadTest, BusyMigrantsMoveFromBehindManyFixedThreads) {
  RunOn({.cpu_vps = 2}, [] {
    constexpr int kFixed = 200;
    std::atomic<bool> moved{false};
    const Deadline give_up = absl::Seconds(30);
    YieldUntil([] { return SleepsFrom(1) >= 1; });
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
  });
}

}  // namespace
}  // namespace uk::test
