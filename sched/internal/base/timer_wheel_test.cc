#include "uk/sched/internal/base/timer_wheel.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <vector>

namespace uk::internal {
namespace {

// Drives a wheel and a sorted map with the same operations.
class WheelAndModel {
 public:
  explicit WheelAndModel(unsigned seed)
      : random_(seed), max_bits_(4 + seed % 50), now_(1 + (random_() >> (2 + seed % 60))) {}

  void Step() {
    Timer& timer = timers_[random_() % timers_.size()];
    if (random_() % 4 == 0) {
      Expire(now_ += Span() / 16);
    } else if (timer.armed()) {
      wheel_.Remove(timer);
      model_.erase(&timer);
    } else {
      // Some are already due, and they count as due now at the latest.
      timer.deadline =
          Deadline::FromNanoseconds(random_() % 8 == 0 ? now_ - Span() : now_ + Span());
      model_[&timer] = timer.deadline;
      wheel_.Add(timer);
    }
    ASSERT_EQ(wheel_.empty(), model_.empty());
    const Deadline bound = random_() % 2 == 0 ? wheel_.bound() : wheel_.Tighten();
    for (const auto& [armed, deadline] : model_) {
      ASSERT_LE(bound, std::max(deadline, Deadline::FromNanoseconds(now_)));
    }
  }

  // Sleeps from bound to bound, as a dispatcher does. Each timer may cost a wake-up per level.
  void Drain() {
    for (std::size_t wake_ups = 11 * model_.size(); !model_.empty(); --wake_ups) {
      ASSERT_GT(wake_ups, 0U);
      Expire(now_ = std::max(now_, wheel_.Tighten().nanoseconds()));
    }
  }

 private:
  std::int64_t Span() {
    return static_cast<std::int64_t>(random_() >> (63 - random_() % max_bits_));
  }

  void Expire(std::int64_t nanoseconds) {
    const Deadline now = Deadline::FromNanoseconds(nanoseconds);
    Deadline previous = Deadline::Past();
    while (Timer* timer = wheel_.PopExpired(now)) {
      ASSERT_LE(model_.at(timer), now);
      ASSERT_LE(previous, timer->deadline);
      ASSERT_FALSE(timer->armed());
      previous = timer->deadline;
      model_.erase(timer);
    }
    for (const auto& [armed, deadline] : model_) ASSERT_GT(deadline, now);
  }

  std::mt19937_64 random_;
  const unsigned max_bits_;
  std::int64_t now_;
  std::vector<Timer> timers_{100};
  TimerWheel wheel_;
  std::map<Timer*, Deadline> model_;
};

TEST(TimerWheelTest, ExpiresExactlyTheDueTimersInOrder) {
  for (unsigned seed = 0; seed < 100 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    WheelAndModel both(seed);
    for (int i = 0; i < 500 && !HasFailure(); ++i) both.Step();
    both.Drain();
  }
}

}  // namespace
}  // namespace uk::internal
