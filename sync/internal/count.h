#ifndef UK_SYNC_INTERNAL_COUNT_H_
#define UK_SYNC_INTERNAL_COUNT_H_

#include <cstddef>
#include <cstdint>

#include "uk/arch/internal/interface.h"

namespace uk::internal {

// Returns `count`, or ends the process if it is what a negative number converts to.
constexpr std::size_t CheckedCount(std::size_t count, const char* what) {
  if (count > PTRDIFF_MAX) Fatal("%s is negative or huge", what);
  return count;
}

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_COUNT_H_
