#include "uk/syscalls/testing/locking_allocator.h"

#include <mutex>
#include <utility>

extern "C" void* __libc_malloc(std::size_t size);

namespace uk::test {
namespace {

std::mutex large_mutex, rare_mutex;
thread_local std::function<void()> next_action;

[[gnu::always_inline]] inline void* AllocateUnder(std::mutex& mutex, std::size_t size) {
  const std::lock_guard lock(mutex);
  if (next_action) std::exchange(next_action, nullptr)();
  return __libc_malloc(size);
}

[[gnu::noinline]] void* AllocateLarge(std::size_t size) noexcept {
  return AllocateUnder(large_mutex, size);
}

}  // namespace

void WhileNextAllocationHoldsItsLock(std::function<void()> action) {
  next_action = std::move(action);
}

extern "C" void* malloc(std::size_t size) noexcept {
  if (size >= kCommonSize) return AllocateLarge(size);
  return size == kRareSize ? AllocateUnder(rare_mutex, size) : __libc_malloc(size);
}

}  // namespace uk::test
