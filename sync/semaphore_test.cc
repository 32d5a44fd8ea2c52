#include "uk/sync/semaphore.h"

#include <gtest/gtest.h>

#include <thread>

namespace uk {
namespace {

using enum WaitStatus;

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

TEST(SemaphoreDeathTest, WrongUseIsNamed) {
  EXPECT_DEATH(Semaphore().Release(-1), "negative or huge");
  EXPECT_DEATH(Semaphore(-1), "number of permits is negative");
}

}  // namespace
}  // namespace uk
