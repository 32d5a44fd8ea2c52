#include "check.h"
#include "uk/sync/deadline.h"

using uk::Deadline;

static_assert(Deadline().is_never() && Deadline::Never() == Deadline());
static_assert(Deadline::Past() < Deadline::Never() && Deadline::Past() != Deadline::Never());
static_assert(Deadline::FromNanoseconds(7).nanoseconds() == 7);
static_assert((Deadline::FromNanoseconds(-1) <=> Deadline::Past()) == 0);

TEST(DeadlinesConvertFromDurationsAndTimes) {
  const std::chrono::hours hour(1);
  const Deadline deadlines[] = {absl::Hours(1), hour, std::chrono::steady_clock::now() + hour,
                                std::chrono::system_clock::now() + hour};
  for (const Deadline deadline : deadlines) {
    CHECK(!deadline.HasPassed() && !deadline.is_never() && deadline > Deadline::Now());
    CHECK(deadline.Remaining() > absl::Minutes(30) && deadline.Remaining() < absl::Minutes(90));
  }
}

TEST(DeadlineArithmetic) {
  const Deadline now = Deadline::Now();
  CHECK(now.HasPassed() && (now + absl::Seconds(3)) - now == absl::Seconds(3));
  CHECK(Deadline::Past().Remaining() == absl::ZeroDuration());
  CHECK(Deadline::Never().Remaining() == absl::InfiniteDuration());
}

#include "uk/sync/cancel_scope.h"

using uk::WaitStatus;

TEST(ScopesNestAndShield) {
  uk::CancelScope scope;
  CHECK(!std::as_const(scope).cancelled() && uk::CheckCancelled() == WaitStatus::kOk);
  scope.Cancel();
  CHECK(scope.cancelled() && uk::CheckCancelled() == WaitStatus::kCancelled);

  const uk::CancelScope shield(uk::CancelScope::Shielded{});
  CHECK(uk::CheckCancelled() == WaitStatus::kOk);
  const uk::CancelScope late(Deadline::Past());
  CHECK(!late.cancelled() && uk::CheckCancelled() == WaitStatus::kTimedOut);
  const uk::CancelScope cleanup(uk::CancelScope::Shielded{}, absl::Hours(1));
  CHECK(uk::CheckCancelled() == WaitStatus::kOk);
}
