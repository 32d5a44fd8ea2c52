#include "uk/sync/barrier.h"

#include <gtest/gtest.h>

#include <memory>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;
using test::VirtualClock;

void ExpectResult(Barrier::Result result, WaitStatus status, bool serial = false) {
  EXPECT_EQ(result.status, status);
  EXPECT_EQ(result.serial, serial);
}

TEST(Barrier, HoldsEachRoundUntilItsLastThreadWhichIsTheSerialOne) {
  Barrier barrier(3);
  const auto wait = [&] { ExpectResult(barrier.Wait(), kOk); };
  for (int round = 0; round < 3; ++round) {
    Actor first(wait), second(wait);
    EXPECT_FALSE(first.ready() || second.ready());
    EXPECT_EQ(barrier.waiting(), 2);
    ExpectResult(barrier.Wait(Deadline::Past()), kOk, /*serial=*/true);
    EXPECT_EQ(barrier.waiting(), 0);
    EXPECT_TRUE(first.Run() && second.Run());
  }
  ExpectResult(Barrier(1).Wait(), kOk, /*serial=*/true);
}

TEST(Barrier, ThreadWhoseWaitFailsHasNotArrived) {
  VirtualClock clock;
  Barrier barrier(4);
  Actor patient([&] { ExpectResult(barrier.Wait(), kOk); });
  Actor hasty([&] { ExpectResult(barrier.Wait(absl::Seconds(1)), kTimedOut); });
  ExpectResult(barrier.Wait(Deadline::Past()), kTimedOut);
  Actor cancelled([&] { ExpectResult(barrier.Wait(), kCancelled); });
  {
    CancelScope scope;
    scope.Cancel();
    ExpectResult(barrier.Wait(), kCancelled);
  }
  clock.Advance(absl::Seconds(1));
  cancelled.Cancel();
  EXPECT_TRUE(hasty.Run() && cancelled.Run());
  EXPECT_EQ(barrier.waiting(), 1);

  const auto wait = [&] { EXPECT_EQ(barrier.Wait().status, kOk); };
  Actor second(wait), third(wait);
  EXPECT_FALSE(patient.ready());
  wait();
}

TEST(Barrier, WaiterThatWasCountedPassesWhateverWokeItAndNeedsNoBarrierForThat) {
  auto barrier = std::make_unique<Barrier>(3);
  Actor cancelled([&] { ExpectResult(barrier->Wait(), kOk); });
  Actor signalled([&] {
    ExpectResult(barrier->Wait(), kOk);
    EXPECT_EQ(Event().Wait(), kInterrupted);
  });
  cancelled.Cancel();
  signalled.Interrupt();
  ExpectResult(barrier->Wait(), kOk, /*serial=*/true);
  barrier.reset();
  EXPECT_TRUE(cancelled.Run() && signalled.Run());
}

TEST(BarrierDeathTest, WrongUseIsNamed) {
  EXPECT_DEATH(Barrier(0), "at least one thread");
  EXPECT_DEATH(Barrier(-1), "negative");
}

}  // namespace
}  // namespace uk
