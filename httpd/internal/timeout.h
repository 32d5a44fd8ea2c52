// A duration from which deadlines are made cheaply.

#ifndef UK_HTTPD_INTERNAL_TIMEOUT_H_
#define UK_HTTPD_INTERNAL_TIMEOUT_H_

#include <algorithm>
#include <cstdint>
#include <ctime>

#include "absl/time/time.h"
#include "uk/sync/deadline.h"

namespace uk::http::internal {

// Every request sets two deadlines that almost never fire, so they come from the coarse clock,
// which costs a fifth as much to read. It runs a few ticks behind, and kClockLag makes up for that.
class Timeout {
 public:
  explicit Timeout(absl::Duration duration)
      : nanoseconds_(absl::ToInt64Nanoseconds(std::min(duration, kCentury) + kClockLag)) {}

  Deadline FromNow() const {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return Deadline::FromNanoseconds(now.tv_sec * 1'000'000'000 + now.tv_nsec + nanoseconds_);
  }

 private:
  static constexpr absl::Duration kClockLag = absl::Milliseconds(100);
  static constexpr absl::Duration kCentury = absl::Hours(24 * 365 * 100);

  std::int64_t nanoseconds_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_TIMEOUT_H_
