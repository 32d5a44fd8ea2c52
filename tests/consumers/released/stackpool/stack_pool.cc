#include "check.h"
#include "uk/stackpool/version.h"

CHECK_VERSION(STACKPOOL);

#include "uk/stackpool/stack.h"

static_assert(uk::kMinStackSize == 16 << 10 && uk::kMaxStackSize == 1 << 30);
static_assert(uk::kDefaultStackSize == 256 << 10 && uk::kStackGuardSize == 68 << 10);
static_assert(std::is_same_v<uk::Stack, std::span<std::byte>>);

#include "uk/stackpool/stack_pool.h"

using uk::StackGuard;
using uk::StackPool;

static_assert(uk::kMaxPrefillStacks == 1 << 22);

TEST(OptionsFields) {
  const auto values = [](const uk::StackPoolOptions& o) {
    return std::tuple(o.stack_size, o.prefill, o.max_warm, o.guard);
  };
  CHECK(Same(values({}), std::tuple(uk::kDefaultStackSize, 0UL, 256UL, StackGuard::kAuto)));
  CHECK(Same(values({.stack_size = 1, .prefill = 2, .max_warm = 3, .guard = StackGuard::kMadvise}),
             values({1, 2, 3, StackGuard::kMadvise})));
}

TEST(StatsFields) {
  const auto values = [](uk::StackPoolStats s) { return std::tuple(s.in_use, s.warm, s.mapped); };
  CHECK(Same(values({}), std::tuple(0UL, 0UL, 0UL)));
  CHECK(Same(values({.in_use = 1, .warm = 2, .mapped = 3}), values({1, 2, 3})));
}

TEST(PoolLendsStacks) {
  const std::unique_ptr<StackPool> pool = StackPool::Create().value();
  const StackPool& view = *pool;
  CHECK(view.stack_size() == uk::kDefaultStackSize && view.guard() != StackGuard::kAuto);
  const uk::Stack stack = pool->Acquire().value();
  stack.front() = stack.back() = std::byte{1};
  CHECK(stack.size() == view.stack_size() && view.stats().in_use == 1 && view.stats().mapped >= 1);
  pool->Release(stack);
  CHECK(view.stats().in_use == 0 && view.stats().warm == 1);
  pool->Trim();
  CHECK(view.stats().warm == 0);
}

TEST(PoolFollowsItsOptions) {
  const auto pool = StackPool::Create({uk::kMinStackSize, 4, 2, StackGuard::kMprotect}).value();
  CHECK(pool->stack_size() == uk::kMinStackSize && pool->stats().mapped >= 4);
  CHECK(pool->guard() == StackGuard::kMprotect);
  const absl::Status madvise = StackPool::Create({.guard = StackGuard::kMadvise}).status();
  CHECK(madvise.ok() || absl::IsUnimplemented(madvise));
  CHECK(absl::IsInvalidArgument(StackPool::Create({.stack_size = 1}).status()));
}

#include "uk/stackpool/stack_cache.h"

static_assert(uk::StackCache::kCapacity == 64);

TEST(CacheKeepsStacks) {
  const auto pool = StackPool::Create().value();
  uk::StackCache cache(*pool);
  const uk::Stack warm = cache.Acquire().value(), unused = cache.Acquire().value();
  cache.Release(warm);
  CHECK(cache.TradeForWarmest(unused).data() == warm.data());
  cache.Release(warm);
  CHECK(std::as_const(cache).size() >= 2);
  cache.Flush();
  CHECK(cache.size() == 0 && pool->stats().in_use == 0);
}
