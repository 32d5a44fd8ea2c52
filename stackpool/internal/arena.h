// The address space behind a StackPool: maps it in chunks, guards it and gives it back.

#ifndef UK_STACKPOOL_INTERNAL_ARENA_H_
#define UK_STACKPOOL_INTERNAL_ARENA_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/stackpool/stack_pool.h"

namespace uk::internal {

bool MadviseGuardsWork();

// A block is a guard and the stack above it; a chunk is one mapping of up to 64 blocks. Stacks are
// named by their lowest address. Not thread-safe.
class Arena {
 public:
  Arena(std::size_t stack_size, StackGuard guard);
  ~Arena();

  absl::Status Prefill(std::size_t stacks);
  absl::StatusOr<std::byte*> Take();
  // Fills the front of `stacks` with what needs no system call, and returns how many.
  std::size_t TakeReady(std::span<std::byte*> stacks);
  // Drops the memory of `stacks` and empties the vector. It keeps some address space, guards and
  // all, for the next burst.
  void Return(std::vector<std::byte*>& stacks);
  // Gives that back too.
  void UnmapSpare();

  StackGuard guard() const { return guard_; }
  std::size_t mapped() const { return chunks_.size() * blocks_per_chunk_; }

 private:
  struct Chunk {  // One bit per block.
    std::uint64_t free = 0;
    std::uint64_t guarded = 0;
  };

  std::uint64_t all_blocks() const { return ~std::uint64_t{0} >> (64 - blocks_per_chunk_); }
  std::size_t chunk_size() const { return blocks_per_chunk_ * block_size_; }
  absl::Status MapChunk();
  absl::Status Guard(std::byte* block);
  void MarkFree(std::span<std::byte* const> stacks);
  void UnmapEmptyChunks(std::size_t spare);

  const std::size_t block_size_;
  const std::size_t blocks_per_chunk_;
  const bool may_fall_back_;
  StackGuard guard_;
  std::size_t chunks_to_keep_ = 1;
  std::map<std::byte*, Chunk> chunks_;
  std::set<std::byte*> with_free_blocks_;
  std::size_t empty_chunks_ = 0;  // Those with no block in use.
};

}  // namespace uk::internal

#endif  // UK_STACKPOOL_INTERNAL_ARENA_H_
