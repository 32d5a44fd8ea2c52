// The forms in which libc's calls take a timeout.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_TIMEOUTS_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_TIMEOUTS_H_

#include <ctime>

#include "uk/sync/deadline.h"

namespace uk::internal::interpose {

// libc refuses any other at once.
inline bool IsValid(const timespec* time) {
  return time != nullptr && time->tv_sec >= 0 && time->tv_nsec >= 0 &&
         time->tv_nsec < 1'000'000'000;
}

inline Deadline After(absl::Duration timeout) {
  return timeout > absl::ZeroDuration() ? Deadline(timeout) : Deadline::Past();
}

inline Deadline After(const timespec* timeout) {
  return timeout != nullptr ? After(absl::DurationFromTimespec(*timeout)) : Deadline::Never();
}

inline Deadline AfterMilliseconds(int timeout) {
  return timeout >= 0 ? After(absl::Milliseconds(timeout)) : Deadline::Never();
}

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_TIMEOUTS_H_
