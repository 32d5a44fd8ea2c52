// A scheduler's stack pools, one for each size in use. Thread-safe.

#ifndef UK_SCHED_INTERNAL_THREAD_STACKS_H_
#define UK_SCHED_INTERNAL_THREAD_STACKS_H_

#include <cstddef>
#include <map>
#include <memory>
#include <mutex>
#include <utility>

#include "absl/status/statusor.h"
#include "uk/arch/internal/interface.h"
#include "uk/stackpool/stack_cache.h"
#include "uk/stackpool/stack_pool.h"

namespace uk::internal {

class Stacks {
 public:
  Stacks(std::unique_ptr<StackPool> default_pool, StackGuard guard)
      : default_pool_(std::move(default_pool)),
        default_size_(default_pool_->stack_size()),
        guard_(guard) {}

  StackPool& default_pool() const { return *default_pool_; }
  std::size_t default_size() const { return default_size_; }

  // Size zero is the default. `cache`, if any, is the caller's, over the default pool.
  [[gnu::always_inline]] absl::StatusOr<Stack> Acquire(std::size_t size, StackCache* cache) {
    if (cache != nullptr && (size == 0 || size == default_size_)) return cache->Acquire();
    const absl::StatusOr<StackPool*> pool = PoolFor(size);
    if (!pool.ok()) return pool.status();
    return (*pool)->Acquire();
  }

  [[gnu::always_inline]] void Release(Stack stack, StackCache* cache) {
    if (cache != nullptr && stack.size() == default_size_) return cache->Release(stack);
    (*PoolFor(stack.size()))->Release(stack);
  }

  void Trim();
  StackPoolStats Stats() const;

 private:
  absl::StatusOr<StackPool*> PoolFor(std::size_t size);

  const std::unique_ptr<StackPool> default_pool_;
  const std::size_t default_size_;
  const StackGuard guard_;
  mutable KernelMutex mutex_;
  std::map<std::size_t, std::unique_ptr<StackPool>> other_pools_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_STACKS_H_
