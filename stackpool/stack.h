// A guarded stack, as handed out by a StackPool.

#ifndef UK_STACKPOOL_STACK_H_
#define UK_STACKPOOL_STACK_H_

#include <cstddef>
#include <span>

#include "uk/arch/cpu.h"
#include "uk/stackpool/version.h"

namespace uk {

inline constexpr std::size_t kMinStackSize = std::size_t{16} << 10;
inline constexpr std::size_t kMaxStackSize = std::size_t{1} << 30;
inline constexpr std::size_t kDefaultStackSize = std::size_t{256} << 10;

// The inaccessible range just below every stack. It takes address space but no memory, and catches
// any frame of up to 64 KiB. Code with larger frames needs -fstack-clash-protection.
inline constexpr std::size_t kStackGuardSize = (std::size_t{64} << 10) + arch::kPageSize;

// The usable memory, lowest address first. It does not own that memory.
using Stack = std::span<std::byte>;

}  // namespace uk

#endif  // UK_STACKPOOL_STACK_H_
