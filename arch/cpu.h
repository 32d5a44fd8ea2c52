// Facts about the processor, and its small instructions.
//
//   alignas(uk::arch::kCacheLineSize) std::atomic<bool> ready;
//   while (!ready.load()) uk::arch::Pause();

#ifndef UK_ARCH_CPU_H_
#define UK_ARCH_CPU_H_

#include <cstddef>
#include <cstdint>

#include "uk/arch/platform.h"

namespace uk::arch {

inline constexpr std::size_t kCacheLineSize = 64;
inline constexpr std::size_t kPageSize = 4096;

// Tells the processor that the caller is busy-waiting.
inline void Pause() { asm volatile("pause" ::: "memory"); }

// Makes the atomic read-modify-write just before it a full fence for all other variables too. The
// instruction already is one on x86-64, so this restrains only the compiler.
inline void FenceAfterAtomic() { asm volatile("" ::: "memory"); }

// The rounding mode, exception masks and denormal handling of the SSE and x87 units.
struct FloatControl {
  std::uint32_t sse = 0;
  std::uint16_t x87 = 0;

  static FloatControl Read() {
    FloatControl control;
    asm volatile("stmxcsr %0\n\tfnstcw %1" : "=m"(control.sse), "=m"(control.x87));
    return control;
  }

  void Write() const { asm volatile("ldmxcsr %0\n\tfldcw %1" : : "m"(sse), "m"(x87) : "memory"); }

  // Ignores the six status flags, which any calculation may raise.
  bool SameModes(FloatControl other) const {
    return (sse ^ other.sse) >> 6 == 0 && x87 == other.x87;
  }
};

}  // namespace uk::arch

#endif  // UK_ARCH_CPU_H_
