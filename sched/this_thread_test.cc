// What a thread does to itself: its name, its storage, sleeping and offering to yield.

#include "uk/sched/this_thread.h"

#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "uk/sched/testing/expect_error.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/coarse_timeout.h"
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

TEST_P(ThisThreadTest, ValuesOutliveTheirThreadLocalAndADestructorMayMakeMore) {
  ThreadLocal<OnDestruction> late;
  std::string order;
  const auto body = [&] {
    {
      ThreadLocal<OnDestruction> gone;
      gone->action = [&] {
        order += "gone ";
        late->action = [&] { order += "late "; };
      };
    }
    order += "end ";
  };
  std::thread(body).join();
  Run([&] { Spawn(body)->Join(); });
  EXPECT_EQ(order, "end gone late end gone late ");
}

TEST_P(ThisThreadTest, ASignalInterruptsTheNextWaitOnlyUntilTheLastIsTaken) {
  Run([] {
    const auto sleep_after_taking = [](int count) {
      EXPECT_TRUE(CurrentThread().Signal(1).ok());
      EXPECT_TRUE(CurrentThread().Signal(2).ok());
      for (int signal = 1; signal <= count; ++signal) EXPECT_EQ(TakeSignal(), signal);
      return Sleep(absl::Microseconds(10));
    };
    EXPECT_EQ(sleep_after_taking(1), WaitStatus::kInterrupted);
    EXPECT_EQ(sleep_after_taking(2), WaitStatus::kOk);
  });
}

TEST_P(ThisThreadTest, EachOfSeveralSignalsEndsAWaitIfTheyAreTakenOneByOne) {
  Run([] {
    for (const int signal : {3, 1, 2}) EXPECT_TRUE(CurrentThread().Signal(signal).ok());
    for (const int signal : {1, 2, 3}) {
      EXPECT_EQ(Sleep(absl::Seconds(5)), WaitStatus::kInterrupted);
      EXPECT_EQ(TakeSignal(), signal);
    }
    EXPECT_EQ(Sleep(absl::Microseconds(10)), WaitStatus::kOk);
  });
}

TEST_P(ThisThreadTest, SignalsThatAreNeverTakenEndOnlyOneWait) {
  Run([] {
    for (const int signal : {1, 2}) EXPECT_TRUE(CurrentThread().Signal(signal).ok());
    EXPECT_EQ(Sleep(Deadline::Never()), WaitStatus::kInterrupted);
    EXPECT_EQ(Sleep(absl::Microseconds(10)), WaitStatus::kOk);
  });
}

void ExpectToBeOnCurrentStack() {
  const std::span<std::byte> stack = CurrentStack();
  const auto* const frame = static_cast<std::byte*>(__builtin_frame_address(0));
  EXPECT_GT(frame, stack.data());
  EXPECT_LT(frame, stack.data() + stack.size());
}

TEST_P(ThisThreadTest, CurrentStackIsTheWholeStackOfEachTurn) {
  static constexpr std::size_t kSize = 1 << 20;
  Run([] {
    Spawn({.stack_size = kSize}, [turns = 0]() mutable -> Turn<> {
      ExpectToBeOnCurrentStack();
      EXPECT_EQ(CurrentStack().size(), kSize);
      CurrentStack().front() = std::byte{1};  // Not in the guard.
      if (++turns == 3) return kDone;
      return RestUntil(absl::Microseconds(100));
    })->Join();
  });
}

TEST(KernelThreadTest, HasTheStackThatPthreadsGaveIt) {
  ExpectToBeOnCurrentStack();
  std::thread(ExpectToBeOnCurrentStack).join();
}

TEST(KernelThreadTest, IsNotTakenToBeOnItsOwnStackInTheChildOfAUserThread) {
  RunOn({.cpu_vps = 1}, [] {
    const pid_t child = fork();
    if (child == 0) _exit(CurrentStack().empty() ? 0 : 1);
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
  });
}

TEST(KernelThreadTest, IsNoUserThreadButMaySleepAndYield) {
  ExpectError(Spawn([] {}).status(), absl::StatusCode::kFailedPrecondition, "kernel thread");
  EXPECT_EQ(Scheduler::Current(), nullptr);
  EXPECT_FALSE(CurrentThread());
  EXPECT_EQ(CurrentCpuVp(), -1);
  SetThreadName("ignored");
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

TEST_P(SleepTest, ACoarseTimeoutEndsASleepAWaitOrARestAndIsNeverEarly) {
  static constexpr absl::Duration kLength = absl::Milliseconds(5);
  const CoarseTimeout timeout(kLength);
  const auto sleep = [&] {
    const Deadline earliest = kLength;
    EXPECT_EQ(Sleep(timeout.FromNow()), WaitStatus::kOk);
    return earliest.HasPassed();
  };
  const auto wait = [&] {
    const Deadline earliest = kLength;
    EXPECT_EQ(Event().Wait(timeout.FromNow()), WaitStatus::kTimedOut);
    return earliest.HasPassed();
  };
  const auto rest = [&, earliest = Deadline::Never()]() mutable -> Turn<bool> {
    if (!earliest.is_never()) return earliest.HasPassed();
    earliest = kLength;
    return RestUntil(timeout.FromNow());
  };
  Run([&] {
    std::array threads = {*Spawn(sleep), *Spawn({.migrate = true}, wait), *Spawn(rest)};
    for (JoinHandle<bool>& thread : threads) EXPECT_TRUE(thread.Join());
  });
}

TEST_P(SleepTest, ACoarseTimeoutThatMeansNeverArmsNoTimer) {
  Run([&] {
    for (const CoarseTimeout timeout :
         {CoarseTimeout(), CoarseTimeout(absl::Nanoseconds(INT64_MAX - 1))}) {
      JoinHandle<WaitStatus> sleeper =
          *Spawn({.cpu_vp = 0}, [&] { return Sleep(timeout.FromNow()); });
      Yield();
      sleeper.Cancel();
      EXPECT_EQ(sleeper.Join(), WaitStatus::kCancelled);
    }
    EXPECT_EQ(Total(scheduler(), &CpuVpStats::timers), 0U);
  });
}

TEST(MaybeYieldTest, SwitchesAtMostOnceASlice) {
  RunOn({.cpu_vps = 1}, [] {
    constexpr int kTurns = 5;
    int turns = 0;
    const Deadline start = Deadline::Now();
    const auto neighbour = Spawn([&] {
      while (++turns < kTurns) Yield();
    });
    for (const Deadline give_up = absl::Seconds(30); turns < kTurns && !give_up.HasPassed();) {
      MaybeYield();
    }
    EXPECT_EQ(turns, kTurns);
    EXPECT_GE(Deadline::Now() - start, kTurns * absl::Milliseconds(1));
  });
}

TEST(MaybeYieldTest, DoesNotSwitchWhenNothingWaits) {
  RunOn({.cpu_vps = 1}, [] {
    const std::uint64_t before = Total(*Scheduler::Current(), &CpuVpStats::switches);
    for (const Deadline until = absl::Milliseconds(10); !until.HasPassed();) MaybeYield();
    EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::switches), before);
  });
}

TEST(MaybeYieldTest, ComputationsTakeTurnsOnEveryCpuVp) {
  RunOn({.cpu_vps = 3}, [] {
    constexpr int kThreads = 12;
    std::atomic<int> begun{0};
    RunThreads(kThreads, {.migrate = true}, [&](int) {
      for (++begun; begun < kThreads;) MaybeYield();
    });
    EXPECT_EQ(begun, kThreads);
  });
}

TEST(MaybeYieldTest, LeavesErrnoAloneOnEitherKindOfThread) {
  const auto compute = [] {
    errno = EDOM;
    for (const Deadline until = absl::Milliseconds(3); !until.HasPassed();) MaybeYield();
    EXPECT_EQ(errno, EDOM);
  };
  compute();
  RunOn({.cpu_vps = 1}, compute);
}

// In a run queue this long, a yield looks ahead at threads that may leave it at any time.
TEST(CrowdTest, ThreadsTakeTheirTurnsInOrderWhileOthersEndAndWait) {
  const absl::Status status = Scheduler::Start({.cpu_vps = 1}).value()->Run([] {
    constexpr int kThreads = 1500;
    Event started;
    std::vector<int> order;
    RunThreads(kThreads, {}, [&](int self) {
      if (self == kThreads - 1) started.Set();
      while (!started.is_set()) Yield();
      for (int turn = 0; turn < (self % 7 == 0 ? self % 5 : 6); ++turn) {
        if (self % 100 == 1) order.push_back(self);
        self % 50 == 3 ? static_cast<void>(Sleep(absl::Microseconds(1))) : Yield();
      }
    });
    std::erase_if(order, [](int self) { return self % 7 == 0; });
    const std::size_t watched = order.size() / 6;
    ASSERT_EQ(watched, 13U);
    for (std::size_t i = watched; i < order.size(); ++i) EXPECT_EQ(order[i], order[i - watched]);
  });
  EXPECT_EQ(status, absl::OkStatus());
}

}  // namespace
}  // namespace uk::test
