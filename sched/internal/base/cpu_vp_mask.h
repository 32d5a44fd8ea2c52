// A bit for each cpu_vp of a scheduler, so that finding one in some state takes no look at the
// others. Any kernel thread may use it, and every access is seq_cst.

#ifndef UK_SCHED_INTERNAL_BASE_CPU_VP_MASK_H_
#define UK_SCHED_INTERNAL_BASE_CPU_VP_MASK_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>

#include "uk/arch/cpu.h"

namespace uk::internal {

class alignas(arch::kCacheLineSize) CpuVpMask {
 public:
  static constexpr int kBitsPerWord = 64;
  static constexpr int kMaxWords = 16;

  static std::uint64_t BitOf(int index) { return std::uint64_t{1} << (index % kBitsPerWord); }

  explicit CpuVpMask(int cpu_vps) : size_((cpu_vps + kBitsPerWord - 1) / kBitsPerWord) {}

  // Neither writes unless the bit has to change.
  void Add(int index) {
    if (!Has(index)) words_[index / kBitsPerWord].fetch_or(BitOf(index));
  }
  void Remove(int index) {
    if (Has(index)) words_[index / kBitsPerWord].fetch_and(~BitOf(index));
  }

  bool Has(int index) const { return (words_[index / kBitsPerWord].load() & BitOf(index)) != 0; }

  bool any() const {
    for (int word = 0; word < size_; ++word) {
      if (words_[word].load() != 0) return true;
    }
    return false;
  }

  // Calls `visit(index)` until that returns true, and returns whether it has. It visits the bits
  // that `select(word, bits)` returns for each word, beginning at `first` and going round.
  template <typename Select, typename Visit>
  bool Find(int first, Select select, Visit visit) const {
    const int turn = first % kBitsPerWord;
    for (int step = 0, word = first / kBitsPerWord; step < size_; ++step) {
      if (word == size_) word = 0;
      std::uint64_t bits = std::rotr<std::uint64_t>(select(word, words_[word].load()), turn);
      for (; bits != 0; bits &= bits - 1) {
        if (visit(word * kBitsPerWord + (std::countr_zero(bits) + turn) % kBitsPerWord))
          return true;
      }
      ++word;
    }
    return false;
  }

 private:
  const int size_;
  std::array<std::atomic<std::uint64_t>, kMaxWords> words_{};
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_CPU_VP_MASK_H_
