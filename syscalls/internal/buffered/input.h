// The bytes that a BufferedSocket has received. For its one reader.

#ifndef UK_SYSCALLS_INTERNAL_BUFFERED_INPUT_H_
#define UK_SYSCALLS_INTERNAL_BUFFERED_INPUT_H_

#include <cstddef>
#include <cstdint>
#include <span>

#include "uk/syscalls/internal/buffered/block.h"

namespace uk::internal {

class Input {
 public:
  Input() = default;
  Input(const Input&) = delete;
  Input& operator=(const Input&) = delete;
  ~Input() { Block::Give(block_); }

  std::span<char> unread() const {
    return block_ != nullptr ? std::span(block_->data() + block_->begin, block_->size())
                             : std::span<char>();
  }
  // At least one, and no more than are unread.
  void Consume(std::size_t size) { block_->begin += size; }

  // Where to receive at least `least` bytes. Empty without memory, and then nothing has changed.
  std::span<char> MakeRoom(std::size_t least);
  // That many bytes have been put there.
  void Add(std::size_t size);

  // Whether the last receive took all the room that it had, so that more is likely to be waiting.
  bool overflowed() const { return overflowed_; }
  // There was none.
  void NoteEmpty() { overflowed_ = false; }

  // As in BufferedSocket.
  void KeepConsumed() { keeps_consumed_ = block_ != nullptr; }
  void Recycle();

 private:
  bool Move(std::size_t capacity);

  Block* block_ = nullptr;       // Behind it are linked the earlier ones, for KeepConsumed.
  std::uint32_t last_size_ = 0;  // Of the last receive, up to a limit.
  bool overflowed_ = false;
  bool keeps_consumed_ = false;  // In `block_`.
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_BUFFERED_INPUT_H_
