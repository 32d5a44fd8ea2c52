#include "uk/sync/coarse_timeout.h"

#include <gtest/gtest.h>

#include <cstdint>

#include "uk/sync/event.h"
#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::VirtualClock;

constexpr absl::Duration kMargin = absl::Milliseconds(100);

TEST(CoarseTimeout, IsNotEarlyAndAtMostTheMarginLate) {
  for (const absl::Duration duration :
       {absl::ZeroDuration(), absl::Nanoseconds(1), absl::Seconds(60), absl::Hours(1'000'000)}) {
    const CoarseTimeout timeout(duration);
    const Deadline before = Deadline::Now();
    const Deadline deadline = timeout.FromNow();
    EXPECT_GE(deadline - before, duration);
    EXPECT_LE(deadline - Deadline::Now(), duration + kMargin);
  }
}

TEST(CoarseTimeout, EndsAWaitNoSoonerThanItsDuration) {
  const CoarseTimeout timeout(absl::Milliseconds(5));
  const Deadline start = Deadline::Now();
  EXPECT_EQ(Event().Wait(timeout.FromNow()), kTimedOut);
  EXPECT_GE(Deadline::Now() - start, absl::Milliseconds(5));
}

TEST(CoarseTimeout, IsNeverByDefaultAndWhenTooLargeToCount) {
  EXPECT_TRUE(CoarseTimeout().FromNow().is_never());
  for (const absl::Duration duration :
       {absl::InfiniteDuration(), absl::Seconds(INT64_MAX), absl::Nanoseconds(INT64_MAX - 1)}) {
    EXPECT_TRUE(CoarseTimeout(duration).FromNow().is_never()) << duration;
  }
}

TEST(CoarseTimeout, CountsFromEachCallAndIsExactInASimulation) {
  VirtualClock clock;
  const CoarseTimeout timeout(absl::Seconds(3));
  for (int i = 0; i < 2; ++i) {
    EXPECT_EQ(timeout.FromNow().Remaining(), absl::Seconds(3));
    clock.Advance(absl::Nanoseconds(1'234'567));
  }
  EXPECT_TRUE(CoarseTimeout().FromNow().is_never());
}

TEST(CoarseTimeout, NegativeDurationCountsAsZero) {
  const VirtualClock clock;
  for (const absl::Duration duration : {absl::Nanoseconds(-1), -absl::InfiniteDuration()}) {
    EXPECT_EQ(CoarseTimeout(duration).FromNow(), Deadline::Now()) << duration;
  }
}

}  // namespace
}  // namespace uk
