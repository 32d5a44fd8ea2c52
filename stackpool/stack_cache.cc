#include "uk/stackpool/stack_cache.h"

#include <algorithm>

namespace uk {

absl::Status StackCache::Refill() {
  const absl::StatusOr<std::size_t> count = pool_.AcquireSome({stacks_.data(), kCapacity / 2});
  size_ = count.value_or(0);
  return count.status();
}

void StackCache::ReleaseOldest(std::size_t count) {
  if (count == 0) return;
  pool_.ReleaseAll({stacks_.data(), count});
  std::copy(stacks_.begin() + count, stacks_.begin() + size_, stacks_.begin());
  size_ -= count;
}

}  // namespace uk
