#include "uk/sync/once.h"

#include <gtest/gtest.h>

#include <atomic>
#include <stdexcept>
#include <string>
#include <thread>

#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using test::Actor;

void PauseAndThrow() {
  Actor::Pause();
  throw std::runtime_error("not this time");
}

TEST(Once, TriesAgainAfterAThrowAndNeverAfterASuccess) {
  Once once;
  int runs = 0;
  EXPECT_THROW(once.Call([] { throw std::runtime_error("first"); }), std::runtime_error);
  once.Call([&] { ++runs; });
  once.Call([&] { ++runs; });
  EXPECT_EQ(runs, 1);
}

// ThreadSanitizer judges the ordering.
TEST(Once, CallerThatComesLaterSeesWhatTheRoutineWrote) {
  Once once;
  int message = 0;
  std::atomic<bool> returned = false;  // Relaxed, so that it orders nothing.
  const std::jthread first([&] {
    once.Call([&] { message = 7; });
    returned.store(true, std::memory_order_relaxed);
  });
  while (!returned.load(std::memory_order_relaxed)) std::this_thread::yield();
  once.Call([&] { message = -1; });
  EXPECT_EQ(message, 7);
}

TEST(Once, CallersWaitForTheRoutineEvenIfCancelled) {
  Once once;
  const auto call = [&] { once.Call([] { ADD_FAILURE() << "a second routine ran"; }); };
  Actor runner([&] { once.Call(Actor::Pause); });
  Actor first(call), second(call);
  first.Cancel();
  EXPECT_FALSE(first.ready() || second.ready());
  EXPECT_TRUE(runner.Run());
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
}

TEST(Once, ThrowPassesTheTurnToTheFirstWaiterAheadOfANewcomer) {
  Once once;
  std::string ran;
  Actor thrower([&] { EXPECT_THROW(once.Call(PauseAndThrow), std::runtime_error); });
  Actor first([&] { once.Call([&] { ran += "first"; }); });
  Actor second([&] { once.Call([&] { ran += "second"; }); });
  EXPECT_TRUE(thrower.Run());
  Actor newcomer([&] { once.Call([&] { ran += "newcomer"; }); });
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
  EXPECT_TRUE(newcomer.Run());
  EXPECT_EQ(ran, "first");
}

TEST(Once, TimedCallGivesUpOnAnothersRoutineButRunsItsOwnHoweverLate) {
  test::VirtualClock clock;
  Once once;
  const auto never = [] { ADD_FAILURE() << "a second routine ran"; };
  const auto routine = [&] {
    EXPECT_FALSE(once.TryCall(never, absl::Hours(1)));
    Actor::Pause();
  };
  Actor runner([&] { EXPECT_TRUE(once.TryCall(routine, Deadline::Past())); });
  Actor hasty([&] { EXPECT_FALSE(once.TryCall(never, absl::Seconds(1))); });
  Actor patient([&] { EXPECT_TRUE(once.TryCall(never, absl::Seconds(2))); });
  EXPECT_FALSE(once.TryCall(never, Deadline::Past()));
  hasty.Cancel();
  EXPECT_FALSE(hasty.ready());
  clock.Advance(absl::Seconds(1));
  EXPECT_TRUE(hasty.Run());
  EXPECT_TRUE(runner.Run());
  EXPECT_TRUE(patient.Run());
  EXPECT_TRUE(once.TryCall(never, Deadline::Past()));
}

TEST(Once, WaiterThatTimesOutLeavesTheTurnAfterAThrowToTheNext) {
  test::VirtualClock clock;
  Once once;
  bool ran = false;
  Actor thrower([&] { EXPECT_THROW(once.Call(PauseAndThrow), std::runtime_error); });
  Actor hasty([&] { EXPECT_FALSE(once.TryCall([] {}, absl::Seconds(1))); });
  Actor patient([&] { once.Call([&] { ran = true; }); });
  clock.Advance(absl::Seconds(1));
  EXPECT_TRUE(hasty.Run());
  EXPECT_TRUE(thrower.Run());
  EXPECT_TRUE(patient.Run());
  EXPECT_TRUE(ran);
}

TEST(OnceDeathTest, WrongUseIsNamed) {
  Once once;
  EXPECT_DEATH(once.Call([&] { once.Call([] {}); }), "from its own routine");
}

}  // namespace
}  // namespace uk
