#include "uk/stackpool/stack_cache.h"

#include <gtest/gtest.h>

#include <memory>
#include <thread>
#include <utility>
#include <vector>

#include "uk/stackpool/stack_pool.h"

namespace uk {
namespace {

class StackCacheTest : public testing::TestWithParam<StackGuard> {
 protected:
  static constexpr std::size_t kChunk = 64;  // The stacks that the pool maps at a time.

  void SetUp() override {
    auto pool = StackPool::Create({.stack_size = 32 << 10, .max_warm = 16, .guard = GetParam()});
    if (absl::IsUnimplemented(pool.status())) GTEST_SKIP() << pool.status();
    pool_ = std::move(pool).value();
  }

  std::unique_ptr<StackPool> pool_;
};

INSTANTIATE_TEST_SUITE_P(, StackCacheTest,
                         testing::Values(StackGuard::kMadvise, StackGuard::kMprotect),
                         [](const auto& info) { return info.index == 0 ? "madvise" : "mprotect"; });

TEST_P(StackCacheTest, StaysBoundedWhenOneCacheAcquiresAndAnotherReleases) {
  StackCache creator(*pool_), finisher(*pool_);
  for (int i = 0; i < 20'000; ++i) finisher.Release(creator.Acquire().value());
  EXPECT_LE(pool_->stats().mapped, 4 * kChunk);
  creator.Flush();
  finisher.Flush();
  EXPECT_EQ(pool_->stats().in_use, 0);
}

TEST_P(StackCacheTest, CacheTradesAnUnusedStackForTheLastReleased) {
  StackCache cache(*pool_);
  const std::vector<Stack> stacks = {pool_->Acquire().value(), pool_->Acquire().value()};
  EXPECT_EQ(cache.TradeForWarmest(stacks[0]).data(), stacks[0].data());
  cache.Release(stacks[1]);
  EXPECT_EQ(cache.TradeForWarmest(stacks[0]).data(), stacks[1].data());
  EXPECT_EQ(cache.Acquire().value().data(), stacks[0].data());
}

TEST_P(StackCacheTest, FullCacheGivesBackItsOlderHalfAndServesTheNewestFirst) {
  std::vector<Stack> stacks(StackCache::kCapacity + 1);
  for (Stack& stack : stacks) stack = pool_->Acquire().value();
  StackCache cache(*pool_);
  for (const Stack stack : stacks) cache.Release(stack);
  ASSERT_EQ(cache.size(), StackCache::kCapacity / 2 + 1);
  EXPECT_EQ(pool_->stats().in_use, cache.size());
  for (; cache.size() > 0; stacks.pop_back()) {
    EXPECT_EQ(cache.Acquire().value().data(), stacks.back().data());
  }
}

TEST_P(StackCacheTest, NoStackHasTwoUsers) {
  constexpr int kEach = 100;
  // No two stacks that are in use together get the same mark.
  const auto work = [&](int first_mark) {
    StackCache cache(*pool_);
    for (int round = 0; round < 20; ++round) {
      std::vector<Stack> stacks;
      for (int i = 0; i < kEach; ++i) {
        stacks.emplace_back(cache.Acquire().value()).back() =
            static_cast<std::byte>(first_mark + i);
      }
      for (int i = 0; i < kEach; ++i) {
        ASSERT_EQ(std::to_integer<int>(stacks[i].back()), first_mark + i);
        cache.Release(stacks[i]);
      }
    }
  };
  std::thread other(work, 1);
  work(1 + kEach);
  other.join();
  EXPECT_EQ(pool_->stats().in_use, 0);
}

}  // namespace
}  // namespace uk
