#include "uk/sync/internal/parker.h"

#include <gtest/gtest.h>

#include <atomic>
#include <cerrno>
#include <memory>
#include <set>
#include <thread>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {
namespace {

using enum WaitStatus;

WaitStatus WaitOnNothing(Deadline deadline = Deadline::Never()) { return Event().Wait(deadline); }

TEST(Parker, NeverTimesOutEarlyAndLeavesErrnoAlone) {
  for (int microseconds = 0; microseconds < 500; microseconds += 50) {
    const Deadline deadline = absl::Microseconds(microseconds);
    errno = EDOM;
    EXPECT_EQ(WaitOnNothing(deadline), kTimedOut);
    EXPECT_EQ(errno, EDOM);
    EXPECT_TRUE(deadline.HasPassed());
  }
}

TEST(Parker, KernelThreadsThatShareAnAddressDoNotShareAnId) {
  std::set<std::uint64_t> ids = {0, Parker::Current().id()};
  for (int i = 0; i < 8; ++i) {
    std::thread([&] { EXPECT_TRUE(ids.insert(Parker::Current().id()).second); }).join();
  }
  EXPECT_EQ(*ids.rbegin() >> 62, 0);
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
    WaitOnNothing(absl::Milliseconds(5));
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
  EXPECT_EQ(WaitOnNothing(absl::Microseconds(100)), kTimedOut) << "no wake-up is left over";
}

TEST(Parker, InterruptEndsOneWait) {
  Parker& parker = Parker::Current();
  std::thread interrupter([&] { parker.Interrupt(); });
  EXPECT_EQ(WaitOnNothing(), kInterrupted);
  interrupter.join();
  EXPECT_EQ(WaitOnNothing(absl::Microseconds(100)), kTimedOut);
}

TEST(Parker, CancellationComesBeforeASignalWhichThenStaysPending) {
  Parker::Current().Interrupt();
  {
    CancelScope scope;
    scope.Cancel();
    Parker::Current().Arm({});
    EXPECT_EQ(Parker::Current().Park({}), kCancelled);
  }
  EXPECT_EQ(WaitOnNothing(), kInterrupted);
}

TEST(WaitStatus, HasAnErrnoAndAName) {
  const auto expect = [](WaitStatus status, int error, const char* name) {
    EXPECT_EQ(ToErrno(status), error);
    EXPECT_STREQ(ToString(status), name);
  };
  expect(kOk, 0, "ok");
  expect(kTimedOut, ETIMEDOUT, "timed out");
  expect(kCancelled, ECANCELED, "cancelled");
  expect(kInterrupted, EINTR, "interrupted");
  expect(kClosed, EBADF, "closed");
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

}  // namespace
}  // namespace uk::internal
