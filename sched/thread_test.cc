// One thread's life: creating, joining, suspending, signalling, and the bound on live threads.

#include "uk/sched/thread.h"

#include <array>
#include <atomic>
#include <csignal>
#include <memory>
#include <stdexcept>
#include <thread>

#include "absl/strings/match.h"
#include "uk/sched/internal/interface.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"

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

TEST_P(ThreadTest, KernelThreadSpawnsAndJoinsEvenAfterShutdown) {
  EXPECT_EQ(scheduler().Spawn(Seven)->Join(), 7);
  JoinHandle<int> late = *Spawn({.set = scheduler().default_set()}, Seven);
  Run([] {});
  EXPECT_EQ(late.Join(), 7);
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

TEST_P(ThreadTest, TryJoinThatTimesOutLeavesTheThreadJoinable) {
  Run([] {
    Event go;
    JoinHandle<std::unique_ptr<int>> thread = *Spawn([&] {
      go.Wait();
      return std::make_unique<int>(7);
    });
    CurrentThread().Cancel();
    for (const Deadline deadline : {Deadline::Past(), Deadline(absl::Milliseconds(1))}) {
      EXPECT_FALSE(thread.TryJoin(deadline).has_value());
      EXPECT_TRUE(deadline.HasPassed() && thread.joinable());
    }
    go.Set();
    EXPECT_EQ(*thread.TryJoin(absl::Hours(1)).value(), 7);
    EXPECT_FALSE(thread.joinable());
  });
}

TEST_P(ThreadTest, TryJoinRethrowsAndMayBePolled) {
  Run([] {
    JoinHandle<> thread = *Spawn({.cpu_vp = 0}, [] { throw std::out_of_range("lost"); });
    const auto poll = [&] {
      while (!thread.TryJoin(Deadline::Past())) {
      }
    };
    EXPECT_THROW(poll(), std::out_of_range);
    EXPECT_FALSE(thread.joinable());
  });
}

TEST_P(ThreadTest, TryJoinThatRacesWithTheEndLosesNoResult) {
  const auto join_many = [this] {
    for (int i = 0; i < Scaled(500); ++i) {
      JoinHandle<int> thread = *scheduler().Spawn([i] {
        Sleep(absl::Microseconds(i % 40));
        return i;
      });
      const std::optional<int> result = thread.TryJoin(absl::Microseconds(i % 97));
      ASSERT_EQ(result.has_value() ? *result : thread.Join(), i);
    }
  };
  join_many();
  Run(join_many);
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
    EXPECT_EQ(internal::SlotOf(second.ref()), internal::SlotOf(stale));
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

void ExpectFatal(const std::function<void()>& main, const char* message) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(RunOn({.cpu_vps = 2}, main), message);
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
