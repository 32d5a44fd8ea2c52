#include "uk/syscalls/internal/buffered/input.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace uk::internal {
namespace {

// The most that is set aside for a receive which may well have to wait.
constexpr std::size_t kLargestToWaitWith = 16 << 10;
// Doubling this does not overflow, and no block has this size.
constexpr std::size_t kHuge = std::size_t{1} << 60;

}  // namespace

std::span<char> Input::MakeRoom(std::size_t least) {
  least = std::clamp<std::size_t>(least, 1, kHuge);
  // The next message is likely to resemble the last, and a full buffer is a sign of a stream.
  const std::size_t expected = overflowed_
                                   ? std::min(std::size_t{4} * last_size_, Block::kLargestPooled)
                                   : std::min(std::size_t{last_size_} + 1, kLargestToWaitWith);
  const std::size_t wanted = std::max({least, expected, Block::kSmallest});
  const std::size_t size = unread().size();
  if (block_ == nullptr) {
    if (!Move(wanted)) return {};
  } else if (keeps_consumed_) {
    if (block_->room().size() < least && !Move(2 * size + wanted)) return {};
  } else if (size == 0) {
    // A block that does not suit will do, if there is no other.
    const bool suits = block_->capacity >= wanted && block_->capacity < 2 * wanted;
    if (!suits && !Move(wanted) && block_->capacity < least) return {};
    block_->begin = block_->end = 0;
  } else if (block_->room().size() < least) {
    if (block_->capacity >= size + std::max(least, expected)) {
      std::memmove(block_->data(), block_->data() + block_->begin, size);
      block_->begin = 0;
      block_->end = size;
    } else if (!Move(std::max(2 * size + least, expected + size))) {
      return {};
    }
  }
  return block_->room();
}

// Moves what is unread to a new block.
bool Input::Move(std::size_t capacity) {
  Block* const fresh = Block::Take(capacity);
  if (fresh == nullptr) return false;
  Block* const old = std::exchange(block_, fresh);
  if (old == nullptr) return true;
  fresh->end = old->bytes().copy(fresh->data(), old->size());
  if (std::exchange(keeps_consumed_, false)) {
    fresh->next = old;
  } else {
    fresh->next = std::exchange(old->next, nullptr);
    Block::Give(old);
  }
  return true;
}

void Input::Add(std::size_t size) {
  block_->end += size;
  const std::size_t burst = overflowed_ ? last_size_ + size : size;
  last_size_ = static_cast<std::uint32_t>(std::min(burst, Block::kLargestPooled));
  overflowed_ = block_->room().empty();
}

void Input::Recycle() {
  keeps_consumed_ = false;
  if (block_ == nullptr) return;
  Block*& surplus = block_->size() == 0 ? block_ : block_->next;
  if (surplus != nullptr) Block::Give(std::exchange(surplus, nullptr));
}

}  // namespace uk::internal
