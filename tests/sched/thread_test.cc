// One thread's life: creating, joining, suspending, its name, stack, storage and signals.

#include "uk/sched/thread.h"

#include <array>
#include <atomic>
#include <csignal>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <thread>

#include "absl/strings/match.h"
#include "uk/sched/scheduler.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

using ThreadTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(ThreadTest);

int Seven() { return 7; }

TEST_P(ThreadTest, JoinReturnsTheResult) {
  Run([] {
    EXPECT_EQ(Spawn(Seven)->Join(), 7);
    EXPECT_EQ(
        *Spawn([owned = std::make_unique<int>(8)]() mutable { return std::move(owned); })->Join(),
        8);
    std::array<int, 500> large{};
    large.back() = 9;
    EXPECT_EQ(Spawn([large] { return large; })->Join().back(), 9);
  });
}

TEST_P(ThreadTest, ShutdownWaitsForDetachedThreads) {
  std::atomic<int> ended = 0;
  Run([&] {
    const auto body = [&] {
      Sleep(absl::Milliseconds(2));
      ++ended;
    };
    for (int i = 0; i < 50; ++i) {
      ASSERT_TRUE(SpawnDetached(body).ok());
      Spawn(body)->Detach();
    }
    JoinHandle<> finished = *Spawn(body);
    EXPECT_EQ(finished.Wait(), WaitStatus::kOk);
    finished.Detach();
  });
  EXPECT_EQ(ended, 101);
}

TEST_P(ThreadTest, KernelThreadSpawnsAndJoinsEvenAfterShutdown) {
  EXPECT_EQ(scheduler().Spawn(Seven)->Join(), 7);
  JoinHandle<int> late = *Spawn({.set = scheduler().default_set()}, Seven);
  Run([] {});
  EXPECT_EQ(late.Join(), 7);
}

TEST_P(ThreadTest, ThreadsTakeTurnsByConditionAndByChannel) {
  Run([] {
    const int rounds = Scaled(2'000);
    Mutex mutex;
    ConditionVariable changed;
    int turn = 0;
    RunThreads(4, {}, [&](int self) {
      for (int i = 0; i < rounds; ++i) {
        std::unique_lock lock(mutex);
        changed.Wait(lock, [&] { return turn % 4 == self; });
        ++turn;
        changed.NotifyAll();
      }
    });
    EXPECT_EQ(turn, 4 * rounds);

    Channel<int> numbers;
    JoinHandle<int> sum = *Spawn([&] {
      int total = 0;
      for (const int number : numbers) total += number;
      return total;
    });
    for (int i = 1; i <= rounds; ++i) numbers.Send(i);
    numbers.Close();
    EXPECT_EQ(sum.Join(), rounds * (rounds + 1) / 2);
  });
}

int CountLeaves(int depth, Placement placement) {
  if (depth == 0) return 1;
  std::array<JoinHandle<int>, 10> children;
  for (auto& child : children) {
    child = *Spawn({.placement = placement}, [=] { return CountLeaves(depth - 1, placement); });
  }
  int leaves = 0;
  for (auto& child : children) leaves += child.Join();
  return leaves;
}

TEST_P(ThreadTest, TreeOfThreadsSumsUpward) {
  Run([] {
    for (const Placement placement : {Placement::kLocal, Placement::kRoundRobin}) {
      EXPECT_EQ(CountLeaves(kSanitized ? 2 : 4, placement), kSanitized ? 100 : 10'000);
    }
  });
}

TEST_P(ThreadTest, WaitTimesOutOrIsCancelledAndLeavesTheThreadJoinable) {
  Run([] {
    JoinHandle<WaitStatus> sleeper = *Spawn([] { return Sleep(Deadline::Never()); });
    EXPECT_EQ(sleeper.Wait(absl::Milliseconds(1)), WaitStatus::kTimedOut);
    CancelScope scope;
    scope.Cancel();
    EXPECT_EQ(sleeper.Wait(), WaitStatus::kCancelled);
    EXPECT_FALSE(sleeper.ref().HasEnded());
    sleeper.Cancel();
    EXPECT_EQ(sleeper.Join(), WaitStatus::kCancelled);
    EXPECT_FALSE(sleeper.joinable());
  });
}

TEST_P(ThreadTest, SuspendedThreadStartsOnResumeAndOnlyOnce) {
  Run([] {
    std::atomic<bool> ran = false;
    JoinHandle<> thread = *Spawn({.suspended = true}, [&] { ran = true; });
    Sleep(absl::Milliseconds(2));
    EXPECT_FALSE(ran);
    std::thread([&] { EXPECT_TRUE(thread.Resume().ok()); }).join();
    EXPECT_TRUE(absl::IsFailedPrecondition(thread.Resume()));
    thread.Join();
    EXPECT_TRUE(ran);
    EXPECT_TRUE(absl::IsFailedPrecondition(CurrentThread().Resume()));
    EXPECT_TRUE(absl::IsFailedPrecondition(ThreadRef().Resume()));
  });
}

TEST_P(ThreadTest, SuspendedThreadThatNobodyResumesEndsWithoutRunning) {
  const auto captured = std::make_shared<int>(0);
  const absl::Status status = scheduler().Run([&] {
    ASSERT_TRUE(Spawn({.suspended = true}, [captured] { ++*captured; }).ok());
    ASSERT_TRUE(SpawnDetached({.suspended = true}, [captured] { ++*captured; }).ok());
  });
  EXPECT_EQ(status, absl::AbortedError("1 suspended thread(s) were never resumed"));
  EXPECT_EQ(*captured, 0);
  EXPECT_EQ(captured.use_count(), 1);
}

TEST_P(ThreadTest, NameIsCopiedCutAndChangeable) {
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

TEST_P(ThreadTest, StackSizeIsPerThread) {
  Run([] {
    const auto deep = [] {
      std::array<volatile char, 3 << 20> block;
      for (std::size_t i = 0; i < block.size(); i += 1024) block[i] = 1;
      return static_cast<int>(block[0]);
    };
    EXPECT_EQ(Spawn({.stack_size = 4 << 20}, deep)->Join(), 1);
    EXPECT_EQ(Spawn({.stack_size = kSanitized ? 64 << 10 : kMinStackSize}, Seven)->Join(), 7);
  });
}

TEST_P(ThreadTest, LocalStorageIsPerThreadAndDestroyedNewestFirstBeforeTheJoin) {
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

TEST_P(ThreadTest, PrefilledPoolMapsNothingMore) {
  options.prefill_stacks = 200;
  const std::size_t mapped = scheduler().stats().stacks.mapped;
  EXPECT_GE(mapped, 200U);
  Run([&] {
    Event go;
    std::vector<JoinHandle<WaitStatus>> threads(190);
    for (auto& thread : threads) thread = *Spawn([&] { return go.Wait(); });
    EXPECT_EQ(scheduler().stats().stacks.mapped, mapped);
    go.Set();
  });
}

TEST_P(ThreadTest, BoundedPoolMakesTheCreatorWait) {
  options.max_threads = 3;
  std::atomic<int> alive = 0;
  std::atomic<int> ended = 0;
  Run([&] {
    for (int i = 0; i < 200; ++i) {
      const auto thread = SpawnDetached([&] {
        EXPECT_LE(++alive, 3);
        Sleep(absl::Microseconds(50));
        --alive;
        ++ended;
      });
      ASSERT_TRUE(thread.ok());
    }
  });
  EXPECT_EQ(ended, 200);
}

TEST_P(ThreadTest, FullPoolRefusesATryAndKeepsTheFunction) {
  options.max_threads = 1;
  Run([] {
    Event go;
    JoinHandle<WaitStatus> holder = *Spawn([&] { return go.Wait(); });
    auto function = [owned = std::make_unique<int>(5)] { return *owned; };
    for (const Deadline admission : {Deadline::Past(), Deadline(absl::Milliseconds(1))}) {
      // NOLINTNEXTLINE(bugprone-use-after-move): a refusal does not move it.
      const absl::Status status = Spawn({.admission = admission}, std::move(function)).status();
      EXPECT_TRUE(absl::IsResourceExhausted(status));
      EXPECT_TRUE(absl::StrContains(status.message(), "max_threads (1)")) << status;
    }
    {
      CancelScope scope;
      scope.Cancel();
      EXPECT_TRUE(absl::IsCancelled(Spawn(Seven).status()));
    }
    go.Set();
    holder.Join();
    EXPECT_EQ(Spawn({.admission = Deadline::Past()}, std::move(function))->Join(), 5);
  });
}

TEST_P(ThreadTest, SignalInterruptsAWaitAndIsCollectedLowestFirst) {
  Run([] {
    Event both_sent;
    JoinHandle<> thread = *Spawn([&] {
      EXPECT_EQ(Sleep(Deadline::Never()), WaitStatus::kInterrupted);
      while (both_sent.Wait() != WaitStatus::kOk) {
      }
      EXPECT_EQ(TakeSignal(), SIGUSR1);
      EXPECT_EQ(TakeSignal(), 64);
      EXPECT_EQ(TakeSignal(), 0);
      EXPECT_EQ(Sleep(absl::Microseconds(10)), WaitStatus::kOk);
    });
    const ThreadRef ref = thread.ref();
    EXPECT_TRUE(absl::IsInvalidArgument(ref.Signal(0)));
    EXPECT_TRUE(absl::IsInvalidArgument(ref.Signal(65)));
    EXPECT_TRUE(ref.Signal(64).ok());
    EXPECT_TRUE(ref.Signal(SIGUSR1).ok());
    both_sent.Set();
    thread.Join();
    EXPECT_TRUE(absl::IsNotFound(ref.Signal(SIGUSR1)));
  });
}

TEST_P(ThreadTest, StaleReferenceDoesNotReachTheThreadThatReusesItsRecord) {
  Run([] {
    JoinHandle<ThreadRef> first = *Spawn(CurrentThread);
    const ThreadRef stale = first.ref();
    EXPECT_EQ(first.Join(), stale);
    JoinHandle<WaitStatus> second = *Spawn([] { return Sleep(absl::Milliseconds(1)); });
    EXPECT_NE(second.ref().id(), stale.id());
    EXPECT_TRUE(stale.HasEnded());
    stale.Cancel();
    EXPECT_EQ(second.Join(), WaitStatus::kOk);
  });
}

TEST_P(ThreadTest, ExceptionReachesTheJoinerAndTheCallerOfRun) {
  const auto main = [] { Spawn([] { throw std::out_of_range("lost"); })->Join(); };
  EXPECT_THROW(scheduler().Run(main).IgnoreError(), std::out_of_range);
  EXPECT_TRUE(absl::IsFailedPrecondition(scheduler().Spawn(Seven).status()));
}

TEST_P(ThreadTest, FunctionThatThrowsWhileCopiedLeavesNothingBehind) {
  struct Uncopyable {
    Uncopyable() = default;
    Uncopyable(const Uncopyable& /*other*/) { throw std::length_error("no copy"); }
    void operator()() const {}
  };
  options.max_threads = 1;
  Run([] {
    const Uncopyable function;
    EXPECT_THROW(Spawn(function).IgnoreError(), std::length_error);
    EXPECT_EQ(Spawn({.admission = Deadline::Past()}, Seven)->Join(), 7);
  });
}

// The example in sched/README.md.
absl::Status Main() {
  absl::StatusOr<uk::JoinHandle<int>> worker = uk::Spawn({.name = "worker"}, [] {
    uk::Sleep(absl::Milliseconds(1));  // Suspends only this thread.
    return 6 * 7;
  });
  if (!worker.ok()) return worker.status();
  return worker->Join() == 42 ? absl::OkStatus() : absl::InternalError("wrong answer");
}

absl::Status RunOnTwoCpuVps() {
  absl::StatusOr<std::unique_ptr<uk::Scheduler>> scheduler = uk::Scheduler::Start({.cpu_vps = 2});
  if (!scheduler.ok()) return scheduler.status();
  return (*scheduler)->Run(Main);  // Returns once every thread has ended.
}

TEST(ReadmeTest, ExampleRuns) { EXPECT_EQ(RunOnTwoCpuVps(), absl::OkStatus()); }

void ExpectError(const absl::Status& status, absl::StatusCode code, const char* words) {
  EXPECT_EQ(status.code(), code) << status;
  EXPECT_TRUE(absl::StrContains(status.message(), words)) << status;
}

TEST_P(ThreadTest, BadOptionsAndSetsAreRefusedByName) {
  constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;
  const std::unique_ptr<Scheduler> other = *Scheduler::Start({.cpu_vps = 1});
  Run([&] {
    for (const std::size_t size :
         {std::size_t{1}, std::size_t{4096}, std::size_t{100'000}, ~std::size_t{0}}) {
      ExpectError(Spawn({.stack_size = size}, Seven).status(), kInvalid, "stack size");
    }
    for (const int index : {-1, cpu_vps()}) {
      ExpectError(Spawn({.cpu_vp = index}, Seven).status(), kInvalid, "is not in its set");
      ExpectError(scheduler().CreateSet({0, index}).status(), kInvalid, "there is no cpu_vp");
    }
    ExpectError(scheduler().CreateSet({}).status(), kInvalid, "at least one");
    ExpectError(scheduler().CreateSet({0, 0}).status(), kInvalid, "twice");
    ExpectError(scheduler().Spawn({.set = other->default_set()}, Seven).status(), kInvalid,
                "another scheduler");
    ExpectError(scheduler().Shutdown(), absl::StatusCode::kFailedPrecondition, "own thread");
  });
}

TEST(SchedulerOptionsTest, BadValuesAreRefusedByName) {
  constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;
  ExpectError(Scheduler::Start({.cpu_vps = -1}).status(), kInvalid, "cpu_vps is -1");
  ExpectError(Scheduler::Start({.cpu_vps = kMaxCpuVps + 1}).status(), kInvalid, "cpu_vps");
  ExpectError(Scheduler::Start({.stack_size = 12'345}).status(), kInvalid, "stack size 12345");
  ExpectError(Scheduler::Start({.offload_threads = 0}).status(), kInvalid, "offload_threads");
}

TEST(KernelThreadTest, IsNoUserThreadButMaySleepAndYield) {
  ExpectError(Spawn(Seven).status(), absl::StatusCode::kFailedPrecondition, "kernel thread");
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

void ExpectFatal(const std::function<void()>& main, const char* message) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(RunOn({.cpu_vps = 2}, main).IgnoreError(), message);
}

TEST(ThreadDeathTest, JoiningTwiceOrAfterDetach) {
  for (const bool detach : {false, true}) {
    ExpectFatal(
        [&] {
          JoinHandle<> thread = *Spawn([] {});
          detach ? thread.Detach() : thread.Join();
          thread.Join();
        },
        "\"main\" cannot join a thread that was detached or joined already");
  }
}

TEST(ThreadDeathTest, DetachingWhatIsNotJoinable) {
  ExpectFatal([] { JoinHandle<>().Detach(); },
              "cannot detach a thread that was detached or joined");
}

TEST(ThreadDeathTest, JoiningOneself) {
  ExpectFatal(
      [] {
        JoinHandle<> thread;
        thread = *Spawn({.name = "narcissus", .suspended = true}, [&] { thread.Join(); });
        thread.ref().Resume().IgnoreError();
        Sleep(Deadline::Never());
      },
      "\"narcissus\" cannot join a thread that is the caller itself");
}

TEST(ThreadDeathTest, WaitingForOneThreadFromTwo) {
  const std::array<std::function<void(JoinHandle<WaitStatus>&)>, 3> second_uses = {
      [](auto& thread) { thread.Wait(); }, [](auto& thread) { thread.Join(); },
      [](auto& thread) { thread.Detach(); }};
  for (const auto& second_use : second_uses) {
    ExpectFatal(
        [&] {
          JoinHandle<WaitStatus> thread =
              *Spawn({.cpu_vp = 0}, [] { return Sleep(Deadline::Never()); });
          const JoinHandle<WaitStatus> first = *Spawn({.cpu_vp = 0}, [&] { return thread.Wait(); });
          Yield();
          second_use(thread);
        },
        "a thread that another thread is waiting for");
  }
}

TEST(ThreadDeathTest, UnlockingAnothersMutex) {
  ExpectFatal(
      []() UK_NO_THREAD_SAFETY_ANALYSIS {
        Mutex mutex;
        mutex.lock();
        Spawn({.name = "thief"}, [&]() UK_NO_THREAD_SAFETY_ANALYSIS { mutex.unlock(); })->Join();
      },
      "\"thief\" unlocked a mutex that it does not hold");
}

TEST(ThreadDeathTest, ExceptionThatNobodyJoinsNamesTheThread) {
  const auto thrower = [] { throw std::runtime_error("out of cheese"); };
  const char* message = "uncaught exception in thread \"mouse\".*out of cheese";
  ExpectFatal([&] { SpawnDetached({.name = "mouse"}, thrower).IgnoreError(); }, message);
  ExpectFatal([&] { Spawn({.name = "mouse"}, thrower).IgnoreError(); }, message);
}

}  // namespace
}  // namespace uk::test
