// A few stacks kept in front of a StackPool by one kernel thread, which then takes no lock.
//
//   uk::StackCache cache(pool);
//   absl::StatusOr<uk::Stack> stack = cache.Acquire();
//   cache.Release(*stack);
//
// A stack may be released to any cache of its pool, or to the pool itself. The pool must outlive
// its caches.

#ifndef UK_STACKPOOL_STACK_CACHE_H_
#define UK_STACKPOOL_STACK_CACHE_H_

#include <array>
#include <cstddef>
#include <utility>

#include "absl/status/statusor.h"
#include "uk/arch/internal/interface.h"
#include "uk/stackpool/stack_pool.h"

namespace uk {

class StackCache {
 public:
  static constexpr std::size_t kCapacity = 64;

  explicit StackCache(StackPool& pool) : pool_(pool), stack_size_(pool.stack_size()) {}
  StackCache(const StackCache&) = delete;
  StackCache& operator=(const StackCache&) = delete;
  ~StackCache() { Flush(); }

  [[gnu::always_inline]] absl::StatusOr<Stack> Acquire() {
    if (size_ == 0) [[unlikely]] {
      if (absl::Status status = Refill(); !status.ok()) return status;
    }
    return Stack(stacks_[--size_], stack_size_);
  }

  void Release(Stack stack) {
    if (stack.size() != stack_size_) internal::Fatal("released a stack to a cache of another size");
    if (size_ == kCapacity) [[unlikely]] {
      ReleaseOldest(kCapacity / 2);
    }
    stacks_[size_++] = stack.data();
  }

  // Trades a stack that has not been used yet for the one released last, whose pages are likely to
  // be resident and cached. With an empty cache it returns its argument.
  Stack TradeForWarmest(Stack unused) {
    if (size_ == 0) return unused;
    return {std::exchange(stacks_[size_ - 1], unused.data()), stack_size_};
  }

  // Releases every cached stack to the pool.
  void Flush() { ReleaseOldest(size_); }

  std::size_t size() const { return size_; }

 private:
  absl::Status Refill();
  void ReleaseOldest(std::size_t count);

  StackPool& pool_;
  const std::size_t stack_size_;
  std::size_t size_ = 0;
  std::array<std::byte*, kCapacity> stacks_{};
};

}  // namespace uk

#endif  // UK_STACKPOOL_STACK_CACHE_H_
