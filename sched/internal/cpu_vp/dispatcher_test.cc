// Where and when threads run: the ring's order, sets, load balance, fairness, sleep and idleness.

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <ctime>
#include <string>
#include <thread>

#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

using DispatcherTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(DispatcherTest);

// For what takes more than one cpu_vp.
using BalanceTest = SchedulerTest;
INSTANTIATE_TEST_SUITE_P(CpuVps, BalanceTest, testing::Values(2, 8),
                         testing::PrintToStringParamName());

TEST_P(DispatcherTest, YieldRunsEveryOtherThreadOfTheCpuVpOnce) {
  std::string order;
  Run([&] {
    RunThreads(3, {.cpu_vp = 0}, [&](int self) {
      for (int i = 0; i < 3; ++i) {
        order += static_cast<char>('a' + self);
        Yield();
      }
    });
  });
  EXPECT_EQ(order, "abcabcabc");
}

TEST_P(DispatcherTest, NewThreadsRunFirstThenArrivalsThenThoseAlreadyThere) {
  std::string order;
  Run([&] {
    std::array<Event, 2> wake;
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < 2; ++i) {
      threads.push_back(*Spawn({.cpu_vp = 0}, [&, i] {
        wake[i].Wait();
        order += "arrived" + std::to_string(i) + " ";
      }));
    }
    Yield();
    for (int i = 0; i < 2; ++i) {
      std::thread([&] { wake[i].Set(); }).join();
      threads.push_back(
          *Spawn({.cpu_vp = 0}, [&, i] { order += "new" + std::to_string(i) + " "; }));
    }
    Yield();
    order += "old";
  });
  EXPECT_EQ(order, "new0 new1 arrived0 arrived1 old");
}

TEST_P(DispatcherTest, SetDealsItsMembersByRoundRobin) {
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

TEST_P(DispatcherTest, StartedThreadStaysOnItsKernelThreadUnlessItOptsIn) {
  Run([&] {
    // A migrant makes the dispatchers look for threads to give away.
    Spawn({.migrate = true}, Yield)->Join();
    RunThreads(20, {.cpu_vp = 0}, [](int /*self*/) {
      const pid_t home = gettid();
      for (int i = 0; i < 50; ++i) {
        i % 10 == 0 ? static_cast<void>(Sleep(absl::Microseconds(100))) : Yield();
        ASSERT_EQ(gettid(), home);
      }
    });
    EXPECT_EQ(Total(scheduler(), &CpuVpStats::migrations), 0U);
  });
}

TEST_P(DispatcherTest, PinnedCpuVpsFollowTheAffinityMaskAndOffloadDoesNot) {
  options.pin_cpu_vps = true;
  const std::vector<int> cpus = internal::AllowedCpus();
  Run([&] {
    for (int i = 0; i < cpu_vps(); ++i) {
      EXPECT_EQ(Spawn({.cpu_vp = i}, internal::AllowedCpus)->Join(),
                std::vector{cpus[i % cpus.size()]});
    }
    EXPECT_EQ(Offload(internal::AllowedCpus), cpus);
  });
}

TEST(DefaultCpuVpCountTest, FollowsASparseAffinityMask) {
  std::thread([] {
    const int last = internal::AllowedCpus().back();
    ASSERT_TRUE(internal::PinCallerTo({last}).ok());
    EXPECT_EQ(DefaultCpuVpCount(), 1);
    const absl::Status status = RunOn({.pin_cpu_vps = true}, [&] {
      EXPECT_EQ(Scheduler::Current()->cpu_vp_count(), 1);
      EXPECT_EQ(sched_getcpu(), last);
    });
    EXPECT_TRUE(status.ok());
  }).join();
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

// Everything here is on cpu_vp 0, and the busy threads end only once the others have been served.
TEST_P(DispatcherTest, BusyThreadsStarveNoSleeperArrivalOrRemoteSubmission) {
  const std::array<std::function<void(const std::atomic<bool>&)>, 4> loads = {
      [](const auto& done) {
        while (!done) Yield();
      },
      [](const auto& done) {
        Channel<int> ball;
        const JoinHandle<> partner = *Spawn([&] {
          for (const int hit : ball) EXPECT_EQ(hit, 1);
        });
        while (!done) ball.Send(1);
        ball.Close();
      },
      [](const auto& done) {
        while (!done) Spawn([] {})->Join();
      },
      [](const auto& done) {
        Event ended;
        std::function<void()> relay = [&] {
          done ? ended.Set() : SpawnDetached(std::ref(relay)).IgnoreError();
        };
        relay();
        ended.Wait();
      }};
  for (const auto& load : loads) {
    Run([&] {
      CpuVpSet* set = *scheduler().CreateSet({0});
      std::atomic<bool> done = false;
      const JoinHandle<> busy = *Spawn({.set = set}, [&] { load(done); });
      EXPECT_EQ(Sleep(absl::Milliseconds(2)), WaitStatus::kOk);
      EXPECT_EQ(Offload([&] { return Spawn({.set = set}, CurrentCpuVp)->Join(); }), 0);
      done = true;
    });
  }
}

TEST_P(DispatcherTest, IdleCpuVpsNeitherRunNorWakeUp) {
  Run([&] {
    RunThreads(cpu_vps(), {}, [](int /*self*/) { Yield(); });
    const JoinHandle<WaitStatus> sleeper = *Spawn([] { return Sleep(absl::Hours(1)); });
    Sleep(absl::Milliseconds(20));
    const std::uint64_t sleeps = Total(scheduler(), &CpuVpStats::sleeps);
    const std::clock_t cpu = std::clock();
    Sleep(absl::Milliseconds(cpu_vps() == 2 ? 2'000 : 200));
    EXPECT_LT(std::clock() - cpu, CLOCKS_PER_SEC / 20);
    // A cpu_vp that the machine has kept waiting may only now begin its first sleep.
    EXPECT_LE(Total(scheduler(), &CpuVpStats::sleeps) - sleeps, 2U * cpu_vps());
    sleeper.Cancel();
  });
}

TEST_P(DispatcherTest, ShortSleepAfterComputingIsNeverEarlyAndWaitsInTheKernel) {
  using std::chrono::steady_clock;
  Run([&] {
    const std::uint64_t switches = Total(scheduler(), &CpuVpStats::switches);
    for (int i = 0; i < 20; ++i) {
      ComputeUntil([until = Deadline(absl::Milliseconds(1))] { return until.HasPassed(); });
      const auto start = steady_clock::now();
      EXPECT_EQ(Sleep(absl::Microseconds(200)), WaitStatus::kOk);
      EXPECT_GE(steady_clock::now() - start, std::chrono::microseconds(200));
    }
    EXPECT_LE(Total(scheduler(), &CpuVpStats::switches) - switches, 20U * 2);
    const std::uint64_t sleeps = scheduler().stats().cpu_vps[0].sleeps;
    EXPECT_GT(sleeps, 0U);
    EXPECT_LE(sleeps, 20U * 2);
  });
}

TEST_P(DispatcherTest, LargestSleepsDoNotOverflowAndNegativeOnesReturn) {
  Run([] {
    for (const Deadline deadline :
         {Deadline(absl::InfiniteDuration()), Deadline(absl::Seconds(INT64_MAX)),
          Deadline(absl::Nanoseconds(INT64_MAX)), Deadline(std::chrono::hours::max()),
          Deadline::FromNanoseconds(INT64_MAX - 1)}) {
      JoinHandle<WaitStatus> sleeper = *Spawn([=] { return Sleep(deadline); });
      EXPECT_EQ(sleeper.Wait(absl::Milliseconds(2)), WaitStatus::kTimedOut);
      sleeper.Cancel();
      EXPECT_EQ(sleeper.Join(), WaitStatus::kCancelled);
    }
    EXPECT_EQ(Sleep(absl::Seconds(INT64_MIN)), WaitStatus::kOk);
    const CancelScope scope(absl::Milliseconds(1));
    EXPECT_EQ(Sleep(absl::Hours(1)), WaitStatus::kTimedOut);
  });
}

TEST_P(DispatcherTest, SleepersOfOneCpuVpWakeInTheOrderOfTheirDeadlines) {
  Run([] {
    constexpr int kCount = 100;
    Event go;
    Deadline base;
    std::vector<int> order;
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < kCount; ++i) {
      threads.push_back(*Spawn({.cpu_vp = 0}, [&, rank = i * 37 % kCount] {
        go.Wait();
        Sleep(base + absl::Microseconds(10 * rank));
        order.push_back(rank);
      }));
    }
    Yield();
    base = absl::Milliseconds(2);
    go.Set();
    threads.clear();
    EXPECT_EQ(std::ssize(order), kCount);
    EXPECT_TRUE(std::is_sorted(order.begin(), order.end()));
  });
}

}  // namespace
}  // namespace uk::test
