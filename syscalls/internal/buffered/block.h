// The buffers of a BufferedSocket, and the pool that each cpu_vp keeps of them.

#ifndef UK_SYSCALLS_INTERNAL_BUFFERED_BLOCK_H_
#define UK_SYSCALLS_INTERNAL_BUFFERED_BLOCK_H_

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

namespace uk::internal {

// Its bytes follow it in memory.
struct Block {
  static constexpr std::size_t kSmallest = 2 << 10, kLargestPooled = 64 << 10;

  // An empty one, from the pool of the caller's cpu_vp if there is one. Null without memory.
  static Block* Take(std::size_t capacity);
  // One that stands for `text`, and has no room. Unless it fails, it takes `owner`.
  static Block* Borrow(std::string_view text, std::shared_ptr<const void>& owner);
  // Gives back a list of them, to any pool.
  static void Give(Block* first);

  char* data() { return reinterpret_cast<char*>(this + 1); }
  std::size_t size() const { return end - begin; }
  std::string_view bytes() { return {(lent != nullptr ? lent : data()) + begin, size()}; }
  std::span<char> room() { return {data() + end, capacity - end}; }

  const char* lent = nullptr;  // If not null, its bytes are there, and their owner follows it.
  Block* next = nullptr;
  std::size_t capacity = 0;
  std::size_t begin = 0;
  std::size_t end = 0;
};

// For one kernel thread.
class BlockPool {
 public:
  BlockPool() = default;
  BlockPool(const BlockPool&) = delete;
  BlockPool& operator=(const BlockPool&) = delete;
  ~BlockPool();

 private:
  friend struct Block;

  // Enough for the input and the replies of a batch of threads.
  static constexpr std::size_t kMaxBytes = 1536 << 10;
  static constexpr int kSizes = 6;
  static_assert(Block::kSmallest << (kSizes - 1) == Block::kLargestPooled);

  std::array<Block*, kSizes> free_{};  // Each size is twice the one before.
  std::size_t bytes_ = 0;
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_BUFFERED_BLOCK_H_
