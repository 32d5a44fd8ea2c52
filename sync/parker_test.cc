#include "uk/sync/internal/parker.h"

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <thread>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/deadline.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/wait_queue.h"

namespace uk::internal {
namespace {

using enum WaitStatus;

WaitStatus Pause(Deadline deadline = Deadline::Never()) { return Event().Wait(deadline); }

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

TEST(Parker, NeverTimesOutEarlyAndLeavesErrnoAlone) {
  for (int microseconds = 0; microseconds < 500; microseconds += 50) {
    const Deadline deadline = absl::Microseconds(microseconds);
    errno = EDOM;
    EXPECT_EQ(Pause(deadline), kTimedOut);
    EXPECT_EQ(errno, EDOM);
    EXPECT_TRUE(deadline.HasPassed());
  }
}

TEST(Parker, OnlyTheFirstClaimWins) {
  Parker& parker = Parker::Current();
  for (const bool interruptible : {false, true}) {
    const Wait wait{.interruptible = interruptible};
    EXPECT_FALSE(parker.Claim(kOk)) << "before it is armed";
    parker.Arm(wait);
    EXPECT_TRUE(parker.Claim(kClosed));
    EXPECT_FALSE(parker.Claim(kOk));
    parker.Unpark();
    EXPECT_EQ(parker.Park(wait), kClosed);
  }
}

TEST(Parker, ClaimIfInterruptibleSparesOtherWaits) {
  Parker& parker = Parker::Current();
  for (const Deadline deadline : {Deadline::Never(), Deadline(absl::Hours(1))}) {
    for (const bool interruptible : {false, true}) {
      parker.Arm({.interruptible = interruptible, .deadline = deadline});
      EXPECT_EQ(parker.ClaimIfInterruptible(kClosed), interruptible);
      EXPECT_EQ(parker.Claim(kOk), !interruptible);
    }
  }
}

TEST(Parker, ClaimedWaiterOutstaysItsDeadlineUntilUnparked) {
  Parker& parker = Parker::Current();
  const Wait wait{.deadline = Deadline::Past()};
  parker.Arm(wait);
  ASSERT_TRUE(parker.Claim(kOk));
  std::atomic<bool> unparked = false;
  std::thread waker([&] {
    Pause(absl::Milliseconds(5));
    unparked = true;
    parker.Unpark();
  });
  EXPECT_EQ(parker.Park(wait), kOk);
  EXPECT_TRUE(unparked);
  waker.join();
}

TEST(Parker, DisarmingReportsACancellerThatCameFirst) {
  Parker& parker = Parker::Current();
  CancelScope scope;
  parker.ArmBeforeLock();
  EXPECT_EQ(parker.Disarm({}), kOk);
  parker.ArmBeforeLock();
  scope.Cancel();
  EXPECT_EQ(parker.Disarm({}), kCancelled);
  const CancelScope shield(CancelScope::Shielded{});
  EXPECT_EQ(Pause(absl::Microseconds(100)), kTimedOut) << "no wake-up is left over";
}

TEST(Parker, InterruptEndsOneWait) {
  Parker& parker = Parker::Current();
  std::thread interrupter([&] { parker.Interrupt(); });
  EXPECT_EQ(Pause(), kInterrupted);
  interrupter.join();
  EXPECT_EQ(Pause(absl::Microseconds(100)), kTimedOut);
}

TEST(WaitQueue, PassesOverAWaiterThatSomethingElseWoke) {
  auto lock = std::make_unique<SpinLock>();
  auto queue = std::make_unique<WaitQueue>();
  Waiter waiter{.parker = &Parker::Current()};
  waiter.parker->Arm({});
  queue->PushBack(waiter);
  ASSERT_TRUE(waiter.parker->Claim(kTimedOut));
  EXPECT_EQ(queue->ClaimFirst(), nullptr);
  EXPECT_TRUE(queue->empty());
  // It would spin for ever if it still wanted the lock.
  const LockGuard guard(*lock);
  queue->Withdraw(waiter, *lock);
  EXPECT_FALSE(waiter.claimed());
}

TEST(CancelScope, ReachesInnerScopesAndEndsWithItself) {
  {
    CancelScope outer;
    const CancelScope inner;
    std::thread canceller([&] { outer.Cancel(); });
    EXPECT_EQ(Pause(), kCancelled);
    EXPECT_EQ(Pause(), kCancelled);
    EXPECT_TRUE(outer.cancelled());
    EXPECT_FALSE(inner.cancelled());
    canceller.join();
  }
  EXPECT_EQ(CheckCancelled(), kOk);
}

TEST(CancelScope, EarliestDeadlineAppliesUntilItsScopeEnds) {
  {
    const CancelScope outer(absl::Milliseconds(1));
    const CancelScope inner(absl::Hours(1));
    EXPECT_EQ(Pause(absl::Hours(1)), kTimedOut);
    EXPECT_EQ(CheckCancelled(), kTimedOut);
  }
  EXPECT_EQ(CheckCancelled(), kOk);
}

TEST(CancelScope, ShieldKeepsOutWhatIsAroundItButCanBeCancelledItself) {
  CancelScope outer(Deadline::Past());
  outer.Cancel();
  {
    CancelScope shield(CancelScope::Shielded{});
    EXPECT_EQ(CheckCancelled(), kOk);
    outer.Cancel();
    EXPECT_EQ(Pause(absl::Microseconds(100)), kTimedOut);
    shield.Cancel();
    EXPECT_EQ(Pause(), kCancelled);
  }
  EXPECT_EQ(CheckCancelled(), kCancelled);
}

TEST(CancelScope, CancellingAThreadLastsAndRespectsShields) {
  std::thread([] {
    {
      const CancelScope shield(CancelScope::Shielded{});
      Parker::Current().Cancel();
      EXPECT_EQ(CheckCancelled(), kOk);
    }
    EXPECT_EQ(Pause(), kCancelled);
  }).join();
}

TEST(CancelScopeDeathTest, EndingOutOfOrderIsCaught) {
  const auto misuse = [] {
    auto outer = std::make_unique<CancelScope>();
    const CancelScope inner;
    outer.reset();
  };
  EXPECT_DEATH(misuse(), "innermost first");
}

}  // namespace
}  // namespace uk::internal
