// What a thread does to itself: its name, its storage, sleeping and offering to yield.

#include "uk/sched/this_thread.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <string>
#include <vector>

#include "uk/sched/testing/expect_error.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

using ThisThreadTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(ThisThreadTest);

TEST_P(ThisThreadTest, NameIsCopiedCutAndChangeable) {
  Run([] {
    const auto name = [] { return std::string(ThreadName()); };
    EXPECT_EQ(name(), "main");
    EXPECT_EQ(Spawn(name)->Join(), "");
    JoinHandle<std::string> named = *Spawn({.name = std::string(100, 'x')}, name);
    EXPECT_EQ(named.Join(), std::string(kMaxThreadName, 'x'));
    SetThreadName("other");
    EXPECT_EQ(name(), "other");
    SetThreadName(ThreadName().substr(1));
    EXPECT_EQ(name(), "ther");
  });
}

TEST_P(ThisThreadTest, LocalStorageIsPerThreadAndDestroyedNewestFirstBeforeTheJoin) {
  ThreadLocal<int> number;
  ThreadLocal<OnDestruction> older;
  ThreadLocal<OnDestruction> newer;
  *number = -1;
  Run([&] {
    std::array<std::string, 20> order;
    RunThreads(order.size(), {}, [&](int self) {
      EXPECT_EQ(*number, 0);
      *number = self;
      older->action = [&, self] { order[self] += "older"; };
      newer->action = [&, self] {
        Sleep(absl::Milliseconds(1));
        order[self] += std::to_string(*number) + " newer ";
      };
      Yield();
      EXPECT_EQ(*number, self);
    });
    for (std::size_t i = 0; i < order.size(); ++i) {
      EXPECT_EQ(order[i], std::to_string(i) + " newer older");
    }
  });
  EXPECT_EQ(*number, -1);
}

TEST(KernelThreadTest, IsNoUserThreadButMaySleepAndYield) {
  ExpectError(Spawn([] {}).status(), absl::StatusCode::kFailedPrecondition, "kernel thread");
  EXPECT_EQ(Scheduler::Current(), nullptr);
  EXPECT_FALSE(CurrentThread());
  EXPECT_EQ(CurrentCpuVp(), -1);
  EXPECT_EQ(ThreadName(), "");
  EXPECT_EQ(TakeSignal(), 0);
  Yield();
  const Deadline deadline = absl::Milliseconds(1);
  EXPECT_EQ(Sleep(deadline), WaitStatus::kOk);
  EXPECT_TRUE(deadline.HasPassed());
}

using SleepTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(SleepTest);

TEST_P(SleepTest, ShortSleepAfterComputingIsNeverEarlyAndWaitsInTheKernel) {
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

TEST_P(SleepTest, LargestSleepsDoNotOverflowAndNegativeOnesReturn) {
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

TEST_P(SleepTest, SleepersOfOneCpuVpWakeInTheOrderOfTheirDeadlines) {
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
