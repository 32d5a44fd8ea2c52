// The part of a scattered buffer that a transfer has still to move.

#ifndef UK_SYSCALLS_INTERNAL_PIECES_H_
#define UK_SYSCALLS_INTERNAL_PIECES_H_

#include <sys/uio.h>

#include <algorithm>
#include <climits>
#include <cstddef>
#include <span>

namespace uk::internal {

// It neither copies nor changes the caller's array: the rest of a piece is a step of its own.
class Pieces {
 public:
  explicit Pieces(std::span<const iovec> pieces) : rest_(pieces) {}

  // What the next system call takes.
  std::span<const iovec> next() const {
    if (begun_.iov_len != 0) return {&begun_, 1};
    return rest_.first(std::min<std::size_t>(rest_.size(), IOV_MAX));
  }

  // Returns whether any bytes are left.
  bool Advance(std::size_t bytes) {
    moved_ += bytes;
    while (bytes >= begun_.iov_len) {
      bytes -= begun_.iov_len;
      begun_.iov_len = 0;
      if (rest_.empty()) return false;
      if (bytes == 0 && rest_.front().iov_len != 0) return true;
      begun_ = rest_.front();
      rest_ = rest_.subspan(1);
    }
    begun_ = {static_cast<char*>(begun_.iov_base) + bytes, begun_.iov_len - bytes};
    return true;
  }

  std::size_t moved() const { return moved_; }

 private:
  iovec begun_{};
  std::span<const iovec> rest_;
  std::size_t moved_ = 0;
};

inline std::size_t SizeOf(std::span<const iovec> pieces) {
  std::size_t size = 0;
  for (const iovec& piece : pieces) size += piece.iov_len;
  return size;
}

inline iovec Piece(const void* data, std::size_t size) { return {const_cast<void*>(data), size}; }

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_PIECES_H_
