// The time limits of pthread's waits, for the scheduler and for the kernel.

#ifndef UK_SYSCALLS_INTERNAL_LOCKS_UNTIL_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_UNTIL_H_

#include <linux/futex.h>
#include <sys/syscall.h>

#include <atomic>
#include <cerrno>
#include <cstdint>

#include "uk/arch/internal/interface.h"
#include "uk/syscalls/internal/interpose/lock_hooks.h"
#include "uk/syscalls/internal/interpose/timeouts.h"

namespace uk::internal::interpose {

inline bool HasValidClock(Until until) {
  return until.clock == CLOCK_REALTIME || until.clock == CLOCK_MONOTONIC;
}

// A time before 1970 is valid, and has passed.
inline bool IsValid(Until until) {
  return HasValidClock(until) && (until.time == nullptr || (until.time->tv_nsec >= 0 &&
                                                            until.time->tv_nsec < 1'000'000'000));
}

inline Deadline ToDeadline(Until until) {
  if (until.time == nullptr) return Deadline::Never();
  timespec now{};
  clock_gettime(until.clock, &now);
  return After(absl::DurationFromTimespec(*until.time) - absl::DurationFromTimespec(now));
}

// Returns 0 or minus the error.
inline long FutexWait(const std::atomic<std::uint32_t>& word, std::uint32_t value, Until until,
                      int sharing = FUTEX_PRIVATE_FLAG) {
  if (until.time != nullptr && until.time->tv_sec < 0) return -ETIMEDOUT;
  const int clock = until.clock == CLOCK_REALTIME ? FUTEX_CLOCK_REALTIME : 0;
  return Sys(SYS_futex, &word, FUTEX_WAIT_BITSET | sharing | clock, value, until.time, nullptr,
             FUTEX_BITSET_MATCH_ANY);
}

// It uses only the address, so the word may be gone.
inline void FutexWakeOne(const std::atomic<std::uint32_t>* word) {
  Sys(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1);
}

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_UNTIL_H_
