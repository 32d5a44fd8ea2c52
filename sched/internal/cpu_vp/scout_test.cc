#include "uk/sched/internal/cpu_vp/scout.h"

#include <gtest/gtest.h>

#include <vector>

namespace uk::internal {
namespace {

TEST(ScoutTest, KeepsItsLeadAndStartsAfreshOnceAThreadMayHaveLeft) {
  std::vector<Thread> ring(100);
  for (std::size_t i = 0; i < ring.size(); ++i) ring[i].next = &ring[(i + 1) % ring.size()];
  Scout scout;
  for (int turn = 0; turn < 40; ++turn) scout.Advance(ring[turn], turn);
  ASSERT_EQ(scout.place(), &ring[41 + 16]);

  // It has left the ring, in a switch that was no yield.
  ring[56].next = &ring[58];
  ring[57].next = nullptr;
  scout.Advance(ring[41], 41);
  EXPECT_EQ(scout.place(), &ring[44]);
}

}  // namespace
}  // namespace uk::internal
