#include "uk/sched/internal/thread/stacks.h"

namespace uk::internal {

absl::StatusOr<StackPool*> Stacks::PoolFor(std::size_t size) {
  if (size == 0 || size == default_size_) return default_pool_.get();
  const std::lock_guard lock(mutex_);
  if (const auto found = other_pools_.find(size); found != other_pools_.end()) {
    return found->second.get();
  }
  // A burst of these fills no cache, and so sets off no trim: they keep little.
  constexpr std::size_t kWarmBytes = std::size_t{16} << 20;
  absl::StatusOr<std::unique_ptr<StackPool>> pool =
      StackPool::Create({.stack_size = size, .max_warm = kWarmBytes / size, .guard = guard_});
  if (!pool.ok()) return pool.status();
  return (other_pools_[size] = *std::move(pool)).get();
}

void Stacks::Trim() {
  default_pool_->Trim();
  const std::lock_guard lock(mutex_);
  for (const auto& [size, pool] : other_pools_) pool->Trim();
}

StackPoolStats Stacks::Stats() const {
  StackPoolStats total = default_pool_->stats();
  const std::lock_guard lock(mutex_);
  for (const auto& [size, pool] : other_pools_) {
    const StackPoolStats stats = pool->stats();
    total.in_use += stats.in_use;
    total.warm += stats.warm;
    total.mapped += stats.mapped;
  }
  return total;
}

}  // namespace uk::internal
