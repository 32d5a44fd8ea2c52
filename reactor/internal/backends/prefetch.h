// With many connections, a thread's stack and record have left the cache by the time that its I/O
// completes. Asking for them a little early lets the misses overlap.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_PREFETCH_H_
#define UK_REACTOR_INTERNAL_BACKENDS_PREFETCH_H_

#include <cstdint>

#include "uk/arch/cpu.h"

namespace uk::internal {

// Fetches, for writing, from `below` bytes before `place` to `size` after it. Any address will do.
[[gnu::always_inline]] inline void Prefetch(const void* place, int size, int below = 0) {
  constexpr int kLine = arch::kCacheLineSize;
  for (int offset = -below; offset < size; offset += kLine) {
    __builtin_prefetch(reinterpret_cast<void*>(reinterpret_cast<std::uintptr_t>(place) + offset),
                       1);
  }
}

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_PREFETCH_H_
