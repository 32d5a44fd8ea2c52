#include "uk/sync/coarse_timeout.h"

#include <algorithm>
#include <ctime>

#include "uk/sync/internal/simulator.h"

namespace uk {
namespace {

constexpr std::int64_t kClockLagNanoseconds = 100'000'000;

// Never less than Deadline::Now() would be.
std::int64_t CoarseNow() {
  if (const internal::Simulator* simulator = internal::CurrentSimulator()) [[unlikely]] {
    return simulator->NowNanoseconds();
  }
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  return now.tv_sec * 1'000'000'000 + now.tv_nsec + kClockLagNanoseconds;
}

}  // namespace

CoarseTimeout::CoarseTimeout(absl::Duration duration)
    : nanoseconds_(absl::ToInt64Nanoseconds(std::max(duration, absl::ZeroDuration()))) {}

Deadline CoarseTimeout::FromNow() const {
  std::int64_t end = 0;
  if (__builtin_add_overflow(CoarseNow(), nanoseconds_, &end)) return Deadline::Never();
  return Deadline::FromNanoseconds(end);
}

}  // namespace uk
