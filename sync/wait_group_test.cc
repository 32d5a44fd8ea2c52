#include "uk/sync/wait_group.h"

#include <gtest/gtest.h>

#include <thread>
#include <vector>

#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;

TEST(WaitGroup, WaitsForEveryTaskAndCanBeReused) {
  WaitGroup group;
  EXPECT_EQ(group.Wait(), kOk);
  for (int round = 1; round <= 2; ++round) {
    std::vector<int> results(3);
    std::vector<std::jthread> tasks;
    group.Add(results.size());
    EXPECT_EQ(group.Wait(absl::Microseconds(100)), kTimedOut);
    for (int& result : results) {
      tasks.emplace_back([&] {
        result = round;
        group.Done();
      });
    }
    EXPECT_EQ(group.Wait(), kOk);
    EXPECT_EQ(results, std::vector(3, round));
  }
}

TEST(WaitGroup, OnlyTheLastTaskWakesTheWaiters) {
  WaitGroup group(2);
  const auto wait = [&] { EXPECT_EQ(group.Wait(), kOk); };
  Actor first(wait), second(wait);
  group.Done();
  group.Add();
  group.Done();
  EXPECT_FALSE(first.ready() || second.ready());
  group.Done();
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
}

TEST(WaitGroupDeathTest, WrongUseIsNamed) {
  EXPECT_DEATH(WaitGroup().Done(), "no task left");
  EXPECT_DEATH(WaitGroup(1).Add(-1), "negative or huge");
  EXPECT_DEATH(WaitGroup(-1), "number of tasks is negative");
}

}  // namespace
}  // namespace uk
