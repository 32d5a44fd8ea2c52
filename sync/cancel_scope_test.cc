#include "uk/sync/cancel_scope.h"

#include <gtest/gtest.h>

#include <memory>
#include <thread>

#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/parker.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/testing/actor.h"
#include "uk/sync/wait_group.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;
using test::VirtualClock;

WaitStatus WaitOnNothing(Deadline deadline = Deadline::Never()) { return Event().Wait(deadline); }

TEST(CancelScope, ReachesInnerScopesAndEndsWithItself) {
  {
    CancelScope outer;
    const CancelScope inner;
    std::thread canceller([&] { outer.Cancel(); });
    EXPECT_EQ(WaitOnNothing(), kCancelled);
    EXPECT_EQ(WaitOnNothing(), kCancelled);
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
    EXPECT_EQ(WaitOnNothing(absl::Hours(1)), kTimedOut);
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
    EXPECT_EQ(WaitOnNothing(absl::Microseconds(100)), kTimedOut);
    shield.Cancel();
    EXPECT_EQ(WaitOnNothing(), kCancelled);
  }
  EXPECT_EQ(CheckCancelled(), kCancelled);
}

TEST(CancelScope, CancellingAThreadLastsAndRespectsShields) {
  std::thread([] {
    {
      const CancelScope shield(CancelScope::Shielded{});
      internal::Parker::Current().Cancel();
      EXPECT_EQ(CheckCancelled(), kOk);
    }
    EXPECT_EQ(WaitOnNothing(), kCancelled);
  }).join();
}

TEST(CancelScope, CancellingAThreadEndsTheWaitThatItIsIn) {
  Actor waiter([] { EXPECT_EQ(WaitOnNothing(), kCancelled); });
  waiter.Cancel();
  EXPECT_TRUE(waiter.Run());
}

TEST(CancelScope, ShieldHasItsOwnDeadline) {
  VirtualClock clock;
  const CancelScope outer(absl::Seconds(1));
  const CancelScope shield(CancelScope::Shielded{}, absl::Seconds(3));
  clock.Advance(absl::Seconds(2));
  EXPECT_EQ(CheckCancelled(), kOk);
  clock.Advance(absl::Seconds(1));
  EXPECT_EQ(CheckCancelled(), kTimedOut);
}

// So that a cancelled loop ends even if it never has to wait.
TEST(Cancellation, StopsOperationsThatWouldNotBlockAndTakesNothing) {
  Event event;
  Semaphore semaphore(1);
  Channel<int> channel(2);
  event.Set();
  channel.Send(1);
  for (const WaitStatus expected : {kCancelled, kTimedOut}) {
    CancelScope scope(expected == kTimedOut ? Deadline::Past() : Deadline::Never());
    if (expected == kCancelled) scope.Cancel();
    int value = 0;
    EXPECT_EQ(event.Wait(), expected);
    EXPECT_EQ(semaphore.Acquire(), expected);
    EXPECT_EQ(WaitGroup().Wait(), expected);
    EXPECT_EQ(channel.Send(2), expected);
    EXPECT_EQ(channel.Receive(value), expected);
    EXPECT_EQ(Select({Receiving(channel, value)}).status, expected);
    EXPECT_TRUE(channel.begin() == channel.end());
  }
  EXPECT_EQ(channel.size(), 1);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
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
}  // namespace uk
