// What the sources of the C API share.

#ifndef UK_SYSCALLS_C_API_COMMON_H_
#define UK_SYSCALLS_C_API_COMMON_H_

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "uk/sync/deadline.h"
#include "uk/uk.h"

namespace uk {
class CpuVpSet;
class Scheduler;
}  // namespace uk

namespace uk::internal {

inline Deadline DeadlineAfter(std::int64_t microseconds) {
  return microseconds < 0 ? Deadline::Never() : Deadline(absl::Microseconds(microseconds));
}

// What a try returns, given the result of a lock whose deadline had passed.
inline int AsTry(int error) { return error == ETIMEDOUT || error == EDEADLK ? EBUSY : error; }

// Each C type is room for a C++ one, whose initial state is all zeros.
template <typename T, typename Room>
T& As(Room* room) {
  static_assert(sizeof(T) <= sizeof(Room));
  static_assert(alignof(T) <= alignof(Room));
  return *reinterpret_cast<T*>(room);
}

inline CpuVpSet* Unwrap(uk_cpu_vp_set* set) { return reinterpret_cast<CpuVpSet*>(set); }

inline bool AllZero(std::span<const std::uint64_t> reserved) {
  return std::all_of(reserved.begin(), reserved.end(), [](auto word) { return word == 0; });
}

// These keep the cause for uk_lastError, and return the errno value.
[[gnu::cold]] int Fail(int error, const char* cause);
[[gnu::cold]] int Fail(const absl::Status& status);
[[gnu::cold]] int FailWithoutRuntime();

// The caller's scheduler or, for a kernel thread, that of the only uk_run in progress. May be null.
std::shared_ptr<Scheduler> DefaultScheduler();

}  // namespace uk::internal

#endif  // UK_SYSCALLS_C_API_COMMON_H_
