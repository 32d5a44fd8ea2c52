#include "uk/stackpool/stack_pool.h"

#include <algorithm>
#include <bit>

#include "absl/strings/str_cat.h"
#include "stackpool/internal/arena.h"
#include "uk/arch/internal/interface.h"

namespace uk {

absl::StatusOr<std::unique_ptr<StackPool>> StackPool::Create(const StackPoolOptions& options) {
  if (!std::has_single_bit(options.stack_size) || options.stack_size < kMinStackSize ||
      options.stack_size > kMaxStackSize) {
    return absl::InvalidArgumentError(absl::StrCat("stack size ", options.stack_size,
                                                   " is not a power of two from ", kMinStackSize,
                                                   " to ", kMaxStackSize));
  }
  if (options.prefill > kMaxPrefillStacks) {
    return absl::InvalidArgumentError(absl::StrCat("cannot prefill ", options.prefill,
                                                   " stacks: the limit is ", kMaxPrefillStacks));
  }
  if (options.guard == StackGuard::kMadvise && !internal::MadviseGuardsWork()) {
    return absl::UnimplementedError("MADV_GUARD_INSTALL does not work here; it needs Linux 6.13");
  }
  std::unique_ptr<StackPool> pool(new StackPool(options));
  if (absl::Status status = pool->arena_->Prefill(options.prefill); !status.ok()) return status;
  return pool;
}

StackPool::StackPool(const StackPoolOptions& options)
    : stack_size_(options.stack_size),
      max_warm_(options.max_warm),
      arena_(std::make_unique<internal::Arena>(options.stack_size, options.guard)) {}

StackPool::~StackPool() = default;

absl::StatusOr<Stack> StackPool::Acquire() {
  std::byte* stack = nullptr;
  const absl::StatusOr<std::size_t> count = AcquireSome({&stack, 1});
  if (!count.ok()) return count.status();
  return Stack(stack, stack_size_);
}

void StackPool::Release(Stack stack) {
  if (stack.size() != stack_size_) internal::Fatal("released a stack to a pool of another size");
  std::byte* const low = stack.data();
  ReleaseAll({&low, 1});
}

absl::StatusOr<std::size_t> StackPool::AcquireSome(std::span<std::byte*> stacks) {
  const std::lock_guard lock(mutex_);
  std::size_t count = std::min(stacks.size(), warm_.size());
  if (count > 0) {
    std::copy(warm_.end() - static_cast<std::ptrdiff_t>(count), warm_.end(), stacks.begin());
    warm_.resize(warm_.size() - count);
  } else if (count = arena_->TakeReady(stacks); count == 0) {
    const absl::StatusOr<std::byte*> stack = arena_->Take();
    if (!stack.ok()) return stack.status();
    stacks[count++] = *stack;
  }
  in_use_ += count;
  return count;
}

void StackPool::ReleaseAll(std::span<std::byte* const> stacks) {
  const std::lock_guard lock(mutex_);
  if (stacks.size() > in_use_) internal::Fatal("released more stacks than the pool has given out");
  in_use_ -= stacks.size();
  warm_.insert(warm_.end(), stacks.begin(), stacks.end());
  // Overflow means that a burst is ending. Returning all at once takes few system calls, since
  // neighbours go together.
  if (warm_.size() > max_warm_) arena_->Return(warm_);
}

void StackPool::Trim() {
  const std::lock_guard lock(mutex_);
  arena_->Return(warm_);
  arena_->UnmapSpare();
}

StackGuard StackPool::guard() const {
  const std::lock_guard lock(mutex_);
  return arena_->guard();
}

StackPoolStats StackPool::stats() const {
  const std::lock_guard lock(mutex_);
  return {.in_use = in_use_, .warm = warm_.size(), .mapped = arena_->mapped()};
}

}  // namespace uk
