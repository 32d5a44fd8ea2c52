#include "uk/sync/deadline.h"

#include <gtest/gtest.h>

#include <chrono>
#include <cstdint>

namespace uk {
namespace {

TEST(Deadline, SaturatesInsteadOfOverflowing) {
  EXPECT_TRUE(Deadline(absl::InfiniteDuration()).is_never());
  EXPECT_TRUE(Deadline(absl::Seconds(INT64_MAX)).is_never());
  EXPECT_TRUE(Deadline(absl::Nanoseconds(INT64_MAX)).is_never());
  EXPECT_TRUE(Deadline(std::chrono::hours::max()).is_never());
  EXPECT_TRUE(Deadline(std::chrono::sys_seconds::max()).is_never());
  EXPECT_TRUE((Deadline::Never() + absl::Seconds(-1)).is_never());
  EXPECT_EQ(Deadline(-absl::InfiniteDuration()), Deadline::Past());
  EXPECT_EQ(Deadline(std::chrono::steady_clock::time_point::min()), Deadline::Past());
  EXPECT_EQ(Deadline::Now() + -absl::InfiniteDuration(), Deadline::Past());
  EXPECT_EQ(Deadline::Never().Remaining(), absl::InfiniteDuration());
  EXPECT_EQ(Deadline::Past().Remaining(), absl::ZeroDuration());
}

TEST(Deadline, TakesDurationsAndTimesOfEitherLibrary) {
  const Deadline before = Deadline::Now();
  const Deadline deadlines[] = {absl::Hours(1), std::chrono::minutes(60),
                                std::chrono::steady_clock::now() + std::chrono::hours(1)};
  for (const Deadline deadline : deadlines) {
    EXPECT_GE(deadline - before, absl::Hours(1));
    EXPECT_LE(deadline.Remaining(), absl::Hours(1));
    EXPECT_FALSE(deadline.HasPassed());
  }
}

}  // namespace
}  // namespace uk
