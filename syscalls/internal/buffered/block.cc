#include "uk/syscalls/internal/buffered/block.h"

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

#include "uk/syscalls/internal/buffered/station.h"

namespace uk::internal {
namespace {

using Owner = std::shared_ptr<const void>;

// No allocation of this size succeeds.
constexpr std::size_t kImpossibleSize = std::size_t{1} << 46;

// Of a block that holds a usual request or reply.
constexpr int kHotBytes = 448;

int IndexOf(std::size_t capacity) { return std::countr_zero(capacity / Block::kSmallest); }

void Free(Block* block) { delete[] reinterpret_cast<std::byte*>(block); }

}  // namespace

Block* Block::Take(std::size_t capacity) {
  if (capacity <= kLargestPooled) [[likely]] {
    capacity = std::bit_ceil(std::max(capacity, kSmallest));
    if (Station* const station = Station::Here()) {
      BlockPool& pool = station->pool();
      if (Block*& first = pool.free_[IndexOf(capacity)]; first != nullptr) {
        pool.bytes_ -= capacity;
        Block* const block = std::exchange(first, first->next);
        Prefetch(first, kHotBytes);
        return new (block) Block{.capacity = capacity};
      }
    }
  }
  if (capacity >= kImpossibleSize) return nullptr;
  try {
    return new (new std::byte[sizeof(Block) + capacity]) Block{.capacity = capacity};
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

Block* Block::Borrow(std::string_view text, Owner& owner) {
  Block* const block = Take(0);
  if (block == nullptr) return nullptr;
  new (block->data()) Owner(std::move(owner));
  block->lent = text.data();
  block->end = text.size();
  return block;
}

void Block::Give(Block* first) {
  Station* const station = first != nullptr ? Station::Here() : nullptr;
  while (first != nullptr) {
    Block* const block = std::exchange(first, first->next);
    if (block->lent != nullptr) std::destroy_at(reinterpret_cast<Owner*>(block->data()));
    BlockPool* const pool = station != nullptr ? &station->pool() : nullptr;
    if (pool == nullptr || block->capacity > kLargestPooled ||
        pool->bytes_ + block->capacity > BlockPool::kMaxBytes) {
      Free(block);
    } else {
      pool->bytes_ += block->capacity;
      block->next = std::exchange(pool->free_[IndexOf(block->capacity)], block);
    }
  }
}

BlockPool::~BlockPool() {
  for (Block* first : free_) {
    while (first != nullptr) Free(std::exchange(first, first->next));
  }
}

}  // namespace uk::internal
