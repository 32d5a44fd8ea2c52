#include "uk/sync/deadline.h"

#include <algorithm>
#include <ctime>

#include "uk/sync/internal/simulator.h"

namespace uk {

Deadline::Deadline(absl::Duration timeout) {
  if (timeout <= absl::ZeroDuration()) {
    *this = Past();
  } else if (timeout != absl::InfiniteDuration()) {
    *this = Now() + timeout;
  }
}

Deadline Deadline::Now() {
  if (const internal::Simulator* simulator = internal::CurrentSimulator()) [[unlikely]] {
    return FromNanoseconds(simulator->NowNanoseconds());
  }
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return FromNanoseconds(now.tv_sec * 1'000'000'000 + now.tv_nsec);
}

absl::Duration Deadline::Remaining() const { return std::max(*this - Now(), absl::ZeroDuration()); }

Deadline Deadline::operator+(absl::Duration duration) const {
  std::int64_t sum = 0;
  if (is_never() ||
      __builtin_add_overflow(nanoseconds_, absl::ToInt64Nanoseconds(duration), &sum)) {
    return Never();
  }
  return FromNanoseconds(sum);
}

absl::Duration Deadline::operator-(Deadline earlier) const {
  if (is_never()) return absl::InfiniteDuration();
  return absl::Nanoseconds(nanoseconds_ - earlier.nanoseconds_);
}

}  // namespace uk
