// What every primitive owes its waiters. A lost wake-up shows as a hang.
// sched/sync_tests runs these cases on user threads too.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/testing/cast.h"
#include "uk/sync/testing/gates.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {
namespace {

using enum WaitStatus;

int Rounds() { return std::max(Scaled(100), 6); }

class WakeTest : public CastTest {
 protected:
  // One thread's share of a round.
  using Step = std::function<void(int round)>;

  // Plays rounds on a fresh gate of each kind that waits as `least` does, or more readily. The
  // first thread holds the gate shut during `keep_shut_`. The others each take their step.
  void Play(GateKind::Waiting least, const std::vector<Step>& steps, const Step& afterwards) {
    Meeting meeting(static_cast<int>(steps.size()) + 1);
    const auto each_round = [&](const std::function<void(const GateKind&, int)>& play) {
      for (const GateKind& kind : EveryGateKind()) {
        if (kind.waiting > least) continue;
        for (int round = 0; round < rounds_; ++round) play(kind, round);
      }
    };
    Parts parts = {[&] {
      each_round([&](const GateKind& kind, int round) {
        kind_ = &kind;
        gate_ = kind.construct(storage_);
        gate_->Hold([&] {
          meeting.Arrive();
          keep_shut_(round);
        });
        meeting.Arrive();
        afterwards(round);
      });
    }};
    for (const Step& step : steps) {
      parts.emplace_back([&] {
        each_round([&](const GateKind& /*kind*/, int round) {
          meeting.Arrive();
          step(round);
          meeting.Arrive();
        });
      });
    }
    Together(parts);
  }

  // A waiter that may give up. If it passes, it makes way for the patient one.
  void PassHastily(Deadline deadline, WaitStatus giving_up) {
    const WaitStatus status = gate_->Pass(deadline);
    if (status != kOk) {
      EXPECT_EQ(status, giving_up) << kind_->name;
    } else if (kind_->opening == GateKind::kForOne) {
      const CancelScope shield(CancelScope::Shielded{});
      gate_->Hold([] {});
    }
  }

  // It is stranded if the hasty one swallows the wake-up.
  const Step pass_patiently_ = [this](int /*round*/) {
    EXPECT_EQ(gate_->Pass(Deadline::Never()), kOk) << kind_->name;
  };

  const Step check_and_destroy_ = [this](int /*round*/) {
    EXPECT_EQ(gate_->Pass(Deadline::Past()), kind_->opening == GateKind::kForOne ? kTimedOut : kOk)
        << kind_->name;
    std::destroy_at(gate_);
  };

  int rounds_ = Rounds();
  Step keep_shut_ = [](int round) { Dawdle(Jitter(round, 120)); };
  const GateKind* kind_ = nullptr;
  GateStorage storage_{};
  Gate* gate_ = nullptr;
};
UK_WITH_EVERY_CAST(WakeTest);

// A waiter that has found the gate shut must look again as it queues. The two are nanoseconds
// apart, so the threads meet by spinning, and then one of them is a little late.
TEST_P(WakeTest, OpeningThatRacesAnArrivalIsNotMissed) {
  if (std::strcmp(GetParam().name, "Kernel") != 0) GTEST_SKIP() << "any two CPUs show this race";
  rounds_ *= 10;
  std::atomic<int> present = 0;
  const auto meet = [&](absl::Duration lateness) {
    const int goal = present++ / 2 * 2 + 2;
    for (const Deadline impatient = absl::Microseconds(100); present < goal;) {
      if (impatient.HasPassed()) std::this_thread::yield();
    }
    for (const Deadline until = lateness; !until.HasPassed();) {
    }
  };
  keep_shut_ = [&](int /*round*/) { meet(absl::Nanoseconds(250)); };
  const Step arrive = [&](int round) {
    meet(Jitter(round, 1) / 2);
    pass_patiently_(round);
  };
  Play(GateKind::kOnlyTimed, {arrive}, [this](int /*round*/) { std::destroy_at(gate_); });
}

TEST_P(WakeTest, TimeoutThatRacesAWakeUpSwallowsNothing) {
  const Step hasty = [this](int round) {
    if (round % 2 == 0) return PassHastily(Jitter(round, 50), kTimedOut);
    const CancelScope scope(Jitter(round, 50));
    PassHastily(Deadline::Never(), kTimedOut);
  };
  Play(GateKind::kOnlyTimed, {hasty, pass_patiently_}, check_and_destroy_);
}

TEST_P(WakeTest, CancellationThatRacesAWakeUpSwallowsNothing) {
  Meeting both(2);
  CancelScope* published = nullptr;
  const Step hasty = [&](int /*round*/) {
    CancelScope scope;
    published = &scope;
    both.Arrive();
    PassHastily(Deadline::Never(), kCancelled);
    both.Arrive();
  };
  const Step cancel = [&](int round) {
    both.Arrive();
    Dawdle(Jitter(round, 80));
    published->Cancel();
    both.Arrive();
  };
  Play(GateKind::kCancellable, {hasty, pass_patiently_, cancel}, check_and_destroy_);
}

// The pattern shows a late write. ThreadSanitizer also sees a late read.
TEST_P(WakeTest, ObjectMayBeFreedTheMomentItsWaitReturns) {
  constexpr unsigned char kPattern = 0xa5;
  const Step pass_and_destroy = [this](int round) {
    if (round % 2 == 0) {
      EXPECT_EQ(gate_->Pass(Deadline::Never()), kOk) << kind_->name;
    } else {
      // Often not parked at the opening, and so the quicker to destroy it.
      for (int i = 0; gate_->Pass(Jitter(i, 10)) != kOk; ++i) Dawdle();
    }
    std::destroy_at(gate_);
    std::memset(&storage_, kPattern, sizeof storage_);
  };
  Play(GateKind::kOnlyTimed, {pass_and_destroy}, [&](int /*round*/) {
    EXPECT_EQ(std::ranges::count(storage_.bytes, kPattern), std::ssize(storage_.bytes))
        << kind_->name;
  });
}

TEST_P(WakeTest, ConditionVariableMayBeFreedUnderANotifierThatHoldsNoMutex) {
  Mutex mutex;
  ConditionVariable* awaited = nullptr;
  const auto wait = [&] {
    for (int round = 0; round < Scaled(1000); ++round) {
      const auto condition = std::make_unique<ConditionVariable>();
      const LockGuard lock(mutex);
      awaited = condition.get();
      EXPECT_EQ(condition->Wait(mutex), kOk);
    }
  };
  const auto notify = [&] {
    for (int round = 0; round < Scaled(1000); Dawdle(absl::Microseconds(1))) {
      std::unique_lock lock(mutex);
      ConditionVariable* const condition = std::exchange(awaited, nullptr);
      lock.unlock();
      if (condition == nullptr) continue;
      round++ % 2 == 0 ? condition->NotifyOne() : condition->NotifyAll();
    }
  };
  Together({wait, notify});
}

TEST_P(WakeTest, ScopeSeenCancelledFailsTheNextOperationAndMayEnd) {
  Meeting meeting(2);
  CancelScope* published = nullptr;
  const auto own = [&] {
    for (int round = 0; round < Scaled(500); ++round) {
      const auto scope = std::make_unique<CancelScope>();
      published = scope.get();
      meeting.Arrive();
      while (!scope->cancelled()) Dawdle();
      EXPECT_EQ(CheckCancelled(), kCancelled);
    }
  };
  const auto cancel = [&] {
    for (int round = 0; round < Scaled(500); ++round) {
      meeting.Arrive();
      published->Cancel();
    }
  };
  Together({own, cancel});
}

}  // namespace
}  // namespace uk::test
