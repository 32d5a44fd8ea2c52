// Resting threads, as far as they need no I/O.

#include "uk/sched/rest.h"

#include <atomic>
#include <cfenv>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_group.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using RestTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(RestTest);

// Returns how its one rest ended.
auto RestingOnce(Deadline deadline) {
  return [deadline, rested = false](WaitStatus woken) mutable -> Turn<WaitStatus> {
    if (std::exchange(rested, true)) return woken;
    EXPECT_EQ(woken, WaitStatus::kOk);
    return RestUntil(deadline);
  };
}

void AwaitRests(std::uint64_t count) {
  YieldUntil([&] { return Total(*Scheduler::Current(), &CpuVpStats::rests) >= count; });
}

// Those of threads, and not those that cpu_vps keep ready.
std::int64_t StacksOfThreads() {
  const SchedulerStats stats = Scheduler::Current()->stats();
  auto stacks = static_cast<std::int64_t>(stats.stacks.in_use);
  for (const CpuVpStats& vp : stats.cpu_vps) stacks -= static_cast<std::int64_t>(vp.cached_stacks);
  return stacks;
}

TEST_P(RestTest, CallsTheFunctionAgainUntilItHasAResult) {
  Run([] {
    auto thread = Spawn([turns = std::make_unique<int>(0)]() mutable -> Turn<std::unique_ptr<int>> {
      if (++*turns == 5) return std::move(turns);
      return RestUntil(*turns % 2 == 0 ? Deadline::Past() : absl::Microseconds(100));
    });
    EXPECT_EQ(*thread->Join(), 5);
    EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::rests), 4);
    EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::threads_started), 2);
  });
}

TEST_P(RestTest, NeverEndsEarly) {
  Run([] {
    const Deadline deadline = absl::Milliseconds(5);
    EXPECT_EQ(Spawn(RestingOnce(deadline))->Join(), WaitStatus::kOk);
    EXPECT_TRUE(deadline.HasPassed());
  });
}

TEST_P(RestTest, MainMayRest) {
  int turns = 0;
  const absl::Status status = scheduler().Run([&]() -> Turn<absl::Status> {
    EXPECT_EQ(CurrentCpuVp(), 0);
    if (++turns < 3) return RestUntil(absl::Microseconds(100));
    return absl::NotFoundError("the third turn");
  });
  EXPECT_EQ(status, absl::NotFoundError("the third turn"));
}

TEST_P(RestTest, HasNoStackWhileItRests) {
  Run([] {
    constexpr int kThreads = 500;
    std::vector<JoinHandle<WaitStatus>> threads;
    for (int i = 0; i < kThreads; ++i) {
      const ThreadOptions options{.stack_size = i % 2 == 0 ? 0 : kMinStackSize};
      threads.push_back(Spawn(options, RestingOnce(Deadline::Never())).value());
    }
    AwaitRests(kThreads);
    YieldUntil([] { return StacksOfThreads() == 1; });
    EXPECT_EQ(Scheduler::Current()->stats().threads, kThreads + 1);
    for (JoinHandle<WaitStatus>& thread : threads) {
      thread.Cancel();
      EXPECT_EQ(thread.Join(), WaitStatus::kCancelled);
    }
  });
}

TEST_P(RestTest, EveryTurnHasAStackOfTheSizeAskedFor) {
  Run([] {
    Spawn({.stack_size = 8 * kDefaultStackSize}, [turns = 0]() mutable -> Turn<> {
      volatile char deep[4 * kDefaultStackSize];
      for (std::size_t i = sizeof deep; i > 0; i -= 4096) deep[i - 1] = 1;
      if (++turns == 3) return kDone;
      return RestUntil(Deadline::Past());
    })->Join();
  });
}

TEST_P(RestTest, KeepsItsIdentityAndLocalValues) {
  static ThreadLocal<OnDestruction> local;
  Run([] {
    int turns = 0;
    int destroyed_after = 0;
    ThreadRef self;
    auto thread = Spawn({.name = "first"}, [&]() -> Turn<> {
      if (++turns == 1) {
        self = CurrentThread();
        SetThreadName("second");
        local->action = [&] { destroyed_after = turns; };
      }
      EXPECT_EQ(CurrentThread(), self);
      EXPECT_EQ(ThreadName(), "second");
      EXPECT_TRUE(local->action);
      if (turns == 4) return kDone;
      return RestUntil(absl::Microseconds(50));
    });
    const ThreadRef handles = thread->ref();
    thread->Join();
    EXPECT_EQ(handles, self);
    EXPECT_EQ(destroyed_after, 4);
  });
}

TEST_P(RestTest, KeepsItsOwnRoundingMode) {
  Run([] {
    auto thread = Spawn({.own_float_control = true}, [turns = 0]() mutable -> Turn<int> {
      if (++turns == 3) return std::fegetround();
      if (turns == 1) std::fesetround(FE_UPWARD);
      return RestUntil(Deadline::Past());
    });
    EXPECT_EQ(thread->Join(), FE_UPWARD);
    EXPECT_EQ(std::fegetround(), FE_TONEAREST);
  });
}

TEST_P(RestTest, MayBlockWithinATurn) {
  for (const bool migrate : {false, true}) {
    Run([migrate] {
      Channel<int> channel(0);
      auto adder = Spawn({.migrate = migrate}, [&, sum = 0]() mutable -> Turn<int> {
        int value = 0;
        if (channel.Receive(value) != WaitStatus::kOk) return sum;
        sum += value;
        Yield();
        Sleep(absl::Microseconds(10));
        return RestUntil(Deadline::Past());
      });
      for (int i = 1; i <= 100; ++i) channel.Send(i);
      channel.Close();
      EXPECT_EQ(adder->Join(), 5050);
    });
  }
}

TEST_P(RestTest, AYieldInALaterTurnLetsANewThreadRun) {
  Run([] {
    Spawn({.cpu_vp = 0}, [rested = false]() mutable -> Turn<> {
      if (!std::exchange(rested, true)) return RestUntil(Deadline::Past());
      bool ran = false;
      const auto child = Spawn({.cpu_vp = 0}, [&] { ran = true; });
      Yield();
      EXPECT_TRUE(ran);
      return kDone;
    })->Join();
  });
}

TEST_P(RestTest, AnExceptionOfALaterTurnReachesTheJoiner) {
  Run([] {
    auto thread = Spawn([rested = false]() mutable -> Turn<int> {
      if (std::exchange(rested, true)) throw std::runtime_error("late");
      return RestUntil(Deadline::Past());
    });
    EXPECT_THROW(thread->Join(), std::runtime_error);
  });
}

TEST_P(RestTest, CancellationEndsEveryLaterRest) {
  Run([] {
    auto thread = Spawn([cancelled = 0](WaitStatus woken) mutable -> Turn<> {
      if (woken == WaitStatus::kCancelled && ++cancelled == 3) return kDone;
      return RestUntil(Deadline::Never());
    });
    AwaitRests(1);
    thread->Cancel();
    thread->Join();
    EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::rests), 3);
  });
}

TEST_P(RestTest, ASignalEndsOneRest) {
  Run([] {
    std::vector<WaitStatus> seen;
    auto thread = Spawn([&](WaitStatus woken) -> Turn<> {
      seen.push_back(woken);
      if (woken == WaitStatus::kCancelled) return kDone;
      EXPECT_EQ(TakeSignal(), woken == WaitStatus::kInterrupted ? 7 : 0);
      return RestUntil(Deadline::Never());
    });
    AwaitRests(1);
    EXPECT_TRUE(thread->ref().Signal(7).ok());
    AwaitRests(2);
    thread->Cancel();
    thread->Join();
    EXPECT_EQ(seen,
              std::vector({WaitStatus::kOk, WaitStatus::kInterrupted, WaitStatus::kCancelled}));
  });
}

// The canceller aims at the moment when the thread leaves its stack.
TEST_P(RestTest, ACancelThatRacesWithTheRestIsNotLost) {
  for (int i = 0; i < Scaled(5000); ++i) {
    std::atomic<bool> leaving{false};
    auto thread = scheduler().Spawn([&](WaitStatus woken) -> Turn<WaitStatus> {
      if (leaving.exchange(true)) return woken;
      return RestUntil(i % 2 == 0 ? Deadline::Never() : absl::Hours(1));
    });
    ComputeUntil([&] { return leaving.load(); });
    thread->Cancel();
    ASSERT_EQ(thread->Join(), WaitStatus::kCancelled);
  }
  Run([] {});
}

TEST_P(RestTest, AGroupWaitsForARestingChildAndReportsItsError) {
  Run([] {
    ThreadGroup group;
    std::atomic<int> cancelled{0};
    for (int i = 0; i < 10; ++i) {
      ASSERT_TRUE(group
                      .Spawn([&](WaitStatus woken) -> Turn<> {
                        if (woken == WaitStatus::kOk) return RestUntil(Deadline::Never());
                        cancelled += woken == WaitStatus::kCancelled ? 1 : 0;
                        return kDone;
                      })
                      .ok());
    }
    AwaitRests(10);
    EXPECT_EQ(group.size(), 10);
    ASSERT_TRUE(group
                    .Spawn([rested = false]() mutable -> Turn<absl::Status> {
                      if (std::exchange(rested, true)) return absl::DataLossError("late");
                      return RestUntil(absl::Microseconds(100));
                    })
                    .ok());
    EXPECT_EQ(group.Join(), absl::DataLossError("late"));
    EXPECT_EQ(cancelled, 10);
  });
}

TEST_P(RestTest, AGroupsDeadlineEndsARest) {
  Run([] {
    WaitStatus ended = WaitStatus::kOk;
    ThreadGroup group(absl::Milliseconds(2));
    ASSERT_TRUE(group
                    .Spawn([&](WaitStatus woken) -> Turn<> {
                      if ((ended = woken) != WaitStatus::kOk) return kDone;
                      return RestUntil(absl::Hours(1));
                    })
                    .ok());
    EXPECT_TRUE(absl::IsDeadlineExceeded(group.Join()));
    EXPECT_EQ(ended, WaitStatus::kTimedOut);
  });
}

TEST_P(RestTest, AGroupRethrowsFromALaterTurn) {
  Run([] {
    ThreadGroup group;
    ASSERT_TRUE(group
                    .Spawn([rested = false]() mutable -> Turn<> {
                      if (std::exchange(rested, true)) throw std::runtime_error("late");
                      return RestUntil(Deadline::Past());
                    })
                    .ok());
    EXPECT_THROW(group.Join().IgnoreError(), std::runtime_error);
  });
}

TEST_P(RestTest, ShutdownWaitsForARestingThread) {
  bool ended = false;
  Run([&] {
    ASSERT_TRUE(SpawnDetached([&, rested = false]() mutable -> Turn<> {
                  if (!std::exchange(rested, true)) return RestUntil(absl::Milliseconds(10));
                  ended = true;
                  return kDone;
                }).ok());
  });
  EXPECT_TRUE(ended);
}

TEST_P(RestTest, CountsToMaxThreadsUnlessExempt) {
  options.max_threads = 1;
  Run([] {
    auto exempt = Spawn({.counts_to_max_threads = false}, RestingOnce(Deadline::Never()));
    auto counted = Spawn({.admission = Deadline::Past()}, RestingOnce(Deadline::Never()));
    ASSERT_TRUE(counted.ok());
    AwaitRests(2);
    EXPECT_TRUE(absl::IsResourceExhausted(Spawn({.admission = Deadline::Past()}, [] {}).status()));
    exempt->Cancel();
    counted->Cancel();
  });
}

}  // namespace
}  // namespace uk::test
