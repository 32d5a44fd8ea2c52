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
  const auto fail = [] {
    Actor::Pause();
    throw std::runtime_error("not this time");
  };
  Actor thrower([&] { EXPECT_THROW(once.Call(fail), std::runtime_error); });
  Actor first([&] { once.Call([&] { ran += "first"; }); });
  Actor second([&] { once.Call([&] { ran += "second"; }); });
  EXPECT_TRUE(thrower.Run());
  Actor newcomer([&] { once.Call([&] { ran += "newcomer"; }); });
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
  EXPECT_TRUE(newcomer.Run());
  EXPECT_EQ(ran, "first");
}

TEST(OnceDeathTest, WrongUseIsNamed) {
  Once once;
  EXPECT_DEATH(once.Call([&] { once.Call([] {}); }), "from its own routine");
}

}  // namespace
}  // namespace uk
