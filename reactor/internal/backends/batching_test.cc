#include "uk/reactor/internal/backends/batching.h"

#include <gtest/gtest.h>

#include <vector>

namespace uk::internal {
namespace {

using std::chrono::microseconds;

class BatchingTest : public testing::Test {
 protected:
  // The connections take turns, `gap` apart.
  bool LingersAfter(int connections, microseconds gap) {
    std::vector<std::uint32_t> marks(connections, batching.mark());
    for (int i = 0; i < 4096; ++i) {
      now += gap;
      std::uint32_t& mark = marks[i % connections];
      if (batching.NoteArrival(mark)) batching.Review(now);
      mark = batching.mark();
    }
    return batching.lingers();
  }

  Batching batching;
  Batching::Clock::time_point now;
};

TEST_F(BatchingTest, LingersOnlyWhileManyConnectionsAreBusy) {
  EXPECT_FALSE(batching.lingers());
  EXPECT_TRUE(LingersAfter(256, microseconds(10)));
  EXPECT_FALSE(LingersAfter(256, microseconds(50)));
  EXPECT_TRUE(LingersAfter(1000, microseconds(20)));
  EXPECT_FALSE(LingersAfter(32, microseconds(5)));
  EXPECT_FALSE(LingersAfter(1, microseconds(1)));
}

TEST_F(BatchingTest, KnowsThePaceOfArrivals) {
  ASSERT_TRUE(LingersAfter(256, microseconds(5)));
  EXPECT_EQ(batching.gap(), microseconds(5));
}

TEST_F(BatchingTest, ArrivalsAreFrequentOnlyWhileTheyKeepComing) {
  LingersAfter(8, microseconds(60));
  EXPECT_FALSE(batching.IsFrequent(now));
  LingersAfter(8, microseconds(40));
  EXPECT_TRUE(batching.IsFrequent(now));
  EXPECT_FALSE(batching.IsFrequent(now + std::chrono::seconds(1)));
}

TEST_F(BatchingTest, StopsAtALull) {
  ASSERT_TRUE(LingersAfter(256, microseconds(10)));
  batching.NoteLull();
  EXPECT_FALSE(batching.lingers());
}

}  // namespace
}  // namespace uk::internal
