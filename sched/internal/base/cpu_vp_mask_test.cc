#include "uk/sched/internal/base/cpu_vp_mask.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <set>
#include <vector>

namespace uk::internal {
namespace {

std::uint64_t All(int /*word*/, std::uint64_t bits) { return bits; }

TEST(CpuVpMaskTest, VisitsEachBitOnceFromAnyStart) {
  std::mt19937 random(1);
  for (const int count : {1, 2, 63, 64, 65, 200, 1024}) {
    CpuVpMask mask(count);
    std::set<int> expected;
    for (int step = 0; step < 300; ++step) {
      const int index = static_cast<int>(random() % count);
      if (random() % 2 == 0) {
        mask.Add(index);
        expected.insert(index);
      } else {
        mask.Remove(index);
        expected.erase(index);
      }
      std::vector<int> visited;
      EXPECT_FALSE(mask.Find(index, All, [&](int found) {
        visited.push_back(found);
        return false;
      }));
      ASSERT_EQ(mask.any(), !expected.empty());
      ASSERT_EQ(!visited.empty() && visited.front() == index, expected.contains(index));
      ASSERT_TRUE(std::ranges::is_permutation(visited, expected)) << count;
    }
  }
}

TEST(CpuVpMaskTest, StopsAtTheFirstSelectedBitThatIsAccepted) {
  CpuVpMask mask(130);
  for (const int index : {3, 64, 65, 66, 129}) mask.Add(index);
  std::vector<int> visited;
  const auto not_64 = [](int word, std::uint64_t bits) { return word == 1 ? bits & ~1ULL : bits; };
  EXPECT_TRUE(mask.Find(0, not_64, [&](int found) {
    visited.push_back(found);
    return found == 65;
  }));
  EXPECT_EQ(visited, (std::vector<int>{3, 65}));
}

}  // namespace
}  // namespace uk::internal
