#include "uk/sync/semaphore.h"

#include <gtest/gtest.h>

#include <thread>

#include "uk/sync/testing/actor.h"

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;

TEST(Semaphore, GivesOutExactlyItsPermits) {
  Semaphore semaphore(1);
  semaphore.Release(2);
  semaphore.Release(0);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
  EXPECT_EQ(semaphore.Acquire(absl::Microseconds(100)), kTimedOut);
  const std::jthread releaser([&] { semaphore.Release(); });
  EXPECT_EQ(semaphore.Acquire(), kOk);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kTimedOut);
}

TEST(Semaphore, HandsPermitsToWaitersInArrivalOrderAndKeepsTheRest) {
  Semaphore semaphore;
  const auto acquire = [&] { EXPECT_EQ(semaphore.Acquire(), kOk); };
  Actor first(acquire), second(acquire), third(acquire);
  semaphore.Release();
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kTimedOut) << "a newcomer took it";
  EXPECT_FALSE(second.ready() || third.ready());
  EXPECT_TRUE(first.Run());
  semaphore.Release(3);
  EXPECT_TRUE(second.Run());
  EXPECT_TRUE(third.Run());
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kTimedOut);
}

TEST(Semaphore, PermitPassesOverACancelledWaiterThatHasNotRunYet) {
  Semaphore semaphore;
  Actor cancelled([&] { EXPECT_EQ(semaphore.Acquire(), kCancelled); });
  Actor patient([&] { EXPECT_EQ(semaphore.Acquire(), kOk); });
  cancelled.Cancel();
  semaphore.Release();
  EXPECT_TRUE(patient.Run());
  EXPECT_TRUE(cancelled.Run());
}

TEST(SemaphoreDeathTest, WrongUseIsNamed) {
  EXPECT_DEATH(Semaphore().Release(-1), "negative or huge");
  EXPECT_DEATH(Semaphore(-1), "number of permits is negative");
}

}  // namespace
}  // namespace uk
