#include "uk/sync/testing/cast.h"

#include <cmath>
#include <numbers>

#include "uk/sync/cancel_scope.h"

namespace uk::test {

void Meeting::Arrive() {
  const CancelScope shield(CancelScope::Shielded{});
  const LockGuard lock(mutex_);
  const int goal = (arrivals_ / threads_ + 1) * threads_;
  if (++arrivals_ == goal) return all_arrived_.NotifyAll();
  EXPECT_EQ(all_arrived_.Wait(mutex_), WaitStatus::kOk);
  EXPECT_GE(arrivals_, goal) << "woken early";
}

absl::Duration Jitter(int round, int limit) {
  return absl::Microseconds(limit) * std::fmod(round * std::numbers::phi, 1.0);
}

void Dawdle(absl::Duration duration) {
  const Deadline until = duration;
  do {
    YieldIfUserThread();
  } while (!until.HasPassed());
}

}  // namespace uk::test
