#include "uk/sync/internal/futex.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <cerrno>
#include <ctime>

#include "uk/arch/internal/interface.h"

namespace uk::internal {
namespace {

long Futex(void* word, int operation, std::uint32_t value, const timespec* until) {
  return Sys(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, value, until, nullptr,
             FUTEX_BITSET_MATCH_ANY);
}

}  // namespace

bool FutexEvent::Wait(Deadline deadline) {
  const timespec until{.tv_sec = deadline.nanoseconds() / 1'000'000'000,
                       .tv_nsec = deadline.nanoseconds() % 1'000'000'000};
  std::uint32_t state = kEmpty;
  if (word_.compare_exchange_strong(state, kSleeping)) {
    while (word_.load() == kSleeping) {
      if (Futex(&word_, FUTEX_WAIT_BITSET, kSleeping, deadline.is_never() ? nullptr : &until) ==
          -ETIMEDOUT) {
        break;
      }
    }
  }
  return word_.exchange(kEmpty) == kPosted;
}

void FutexEvent::Post() {
  // The wake uses only the address. If that has been reused, a futex there wakes spuriously, which
  // every futex must allow for.
  if (word_.exchange(kPosted) == kSleeping) Futex(&word_, FUTEX_WAKE, 1, nullptr);
}

}  // namespace uk::internal
