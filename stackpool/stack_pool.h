// A pool of guarded stacks of one size. Thread-safe.
//
//   absl::StatusOr<std::unique_ptr<uk::StackPool>> pool = uk::StackPool::Create();
//   absl::StatusOr<uk::Stack> stack = (*pool)->Acquire();
//   ...
//   (*pool)->Release(*stack);
//
// The pool never touches a stack, so one costs memory only for the pages that its user writes.

#ifndef UK_STACKPOOL_STACK_POOL_H_
#define UK_STACKPOOL_STACK_POOL_H_

#include <cstddef>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/arch/internal/interface.h"
#include "uk/stackpool/stack.h"

namespace uk {
namespace internal {
class Arena;
}  // namespace internal

enum class StackGuard {
  kAuto,      // kMadvise where it works, otherwise kMprotect.
  kMadvise,   // MADV_GUARD_INSTALL (Linux 6.13). Adds no mapping, so there is no limit.
  kMprotect,  // Two mappings per stack: about 32,700 stacks under the default vm.max_map_count.
};

inline constexpr std::size_t kMaxPrefillStacks = std::size_t{1} << 22;

struct StackPoolOptions {
  // A power of two from kMinStackSize to kMaxStackSize. The guard comes on top.
  std::size_t stack_size = kDefaultStackSize;
  // Stacks to map and guard at once, and to keep mapped for the pool's life.
  std::size_t prefill = 0;  // Up to kMaxPrefillStacks.
  // Released stacks that may keep their memory. One more, and all of them give it back.
  std::size_t max_warm = 256;
  StackGuard guard = StackGuard::kAuto;
};

struct StackPoolStats {
  std::size_t in_use = 0;  // Acquired and not released; includes those in a StackCache.
  std::size_t warm = 0;    // Released, and perhaps still holding memory.
  std::size_t mapped = 0;  // All for which there is address space.
};

class StackPool {
 public:
  // The errors are InvalidArgument (the options), Unimplemented (kMadvise on an older kernel) and
  // ResourceExhausted (the prefill).
  static absl::StatusOr<std::unique_ptr<StackPool>> Create(const StackPoolOptions& options = {});

  // Unmaps every stack, released or not.
  ~StackPool();

  // Returns a guarded stack with arbitrary contents, or ResourceExhausted naming what ran out.
  absl::StatusOr<Stack> Acquire();

  // Takes back a stack that came from this pool and that nothing runs on.
  void Release(Stack stack);

  // Gives the memory and the address space of all released stacks back to the kernel.
  void Trim();

  std::size_t stack_size() const { return stack_size_; }
  StackGuard guard() const;  // Never kAuto.
  StackPoolStats stats() const;

 private:
  friend class StackCache;

  explicit StackPool(const StackPoolOptions& options);

  // Fills the front of `stacks` with at least one stack, and returns how many.
  absl::StatusOr<std::size_t> AcquireSome(std::span<std::byte*> stacks);
  void ReleaseAll(std::span<std::byte* const> stacks);

  const std::size_t stack_size_;
  const std::size_t max_warm_;
  mutable internal::KernelMutex mutex_;
  std::unique_ptr<internal::Arena> arena_;
  std::vector<std::byte*> warm_;
  std::size_t in_use_ = 0;
};

}  // namespace uk

#endif  // UK_STACKPOOL_STACK_POOL_H_
