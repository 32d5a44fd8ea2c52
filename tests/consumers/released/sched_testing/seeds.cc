#include "uk/sched/testing/seeds.h"

#include <gtest/gtest.h>

#include <cstdlib>

TEST(SeedsTest, RunsTheBodyOncePerSeed) {
  int runs = 0;
  const auto count = [&] { ++runs; };
  uk::SimulateSeeds(count);
  EXPECT_EQ(runs, 200);
  uk::SimulateSeeds(count, 30);
  EXPECT_EQ(runs, 230);
  uk::SimulateSeeds(count, 4, {.seed = 9});
  EXPECT_EQ(runs, 234);
}

TEST(SeedsTest, FollowsTheEnvironment) {
  const auto runs_with = [](const char* variable) {
    int runs = 0;
    setenv(variable, "17", 1);
    uk::SimulateSeeds([&] { ++runs; });
    unsetenv(variable);
    return runs;
  };
  EXPECT_EQ(runs_with("UK_SEEDS"), 17);
  EXPECT_EQ(runs_with("UK_SEED"), 1);
}
