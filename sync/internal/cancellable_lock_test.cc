#include "uk/sync/internal/cancellable_lock.h"

#include <gtest/gtest.h>

#include <functional>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/testing/actor.h"

namespace uk::internal {
namespace {

using enum WaitStatus;
using test::Actor;
using test::VirtualClock;

// Each test starts with the lock held by its own thread.
class CancellableLockTest : public testing::Test {
 protected:
  CancellableLockTest() { EXPECT_EQ(Try(), kOk); }

  WaitStatus Try() { return lock_.Acquire(Deadline::Past()); }

  // An actor's body.
  std::function<void()> Visit(WaitStatus expected, Deadline deadline = Deadline::Never()) {
    return [=, this] {
      const WaitStatus status = lock_.Acquire(deadline);
      EXPECT_EQ(status, expected);
      if (status != kOk) return;
      EXPECT_EQ(Try(), kTimedOut);
      lock_.Release();
    };
  }

  VirtualClock clock_;
  CancellableLock lock_;
};

TEST_F(CancellableLockTest, AdmitsOneThreadAtATime) {
  EXPECT_EQ(Try(), kTimedOut);
  Actor first(Visit(kOk)), second(Visit(kOk));
  EXPECT_FALSE(first.ready());
  lock_.Release();
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
  EXPECT_EQ(Try(), kOk);
}

TEST_F(CancellableLockTest, WaitEndsOnCancellationASignalOrEitherDeadline) {
  Actor cancelled(Visit(kCancelled)), interrupted(Visit(kInterrupted));
  Actor timed(Visit(kTimedOut, absl::Seconds(1)));
  Actor scoped([&] {
    const CancelScope scope(absl::Seconds(1));
    Visit(kTimedOut)();
  });
  cancelled.Cancel();
  interrupted.Interrupt();
  clock_.Advance(absl::Seconds(1));
  for (Actor* actor : {&cancelled, &interrupted, &timed, &scoped}) EXPECT_TRUE(actor->Run());
  EXPECT_EQ(Try(), kTimedOut);
  lock_.Release();
  EXPECT_EQ(Try(), kOk);
}

TEST_F(CancellableLockTest, CancelledWaiterPassesOnARelease) {
  Actor cancelled(Visit(kCancelled)), patient(Visit(kOk));
  cancelled.Cancel();
  lock_.Release();
  EXPECT_TRUE(cancelled.Run());
  EXPECT_TRUE(patient.Run());
}

TEST_F(CancellableLockTest, EndOfADozeIsNoTimeout) {
  const char homes[2] = {};
  Actor first(Visit(kOk), &homes[0]), dozing(Visit(kOk), &homes[1]);
  lock_.Release();
  ASSERT_EQ(Try(), kOk);
  EXPECT_FALSE(dozing.Run());
  clock_.Advance(absl::Milliseconds(1));
  EXPECT_TRUE(dozing.ready());
  EXPECT_FALSE(dozing.Run());
  lock_.Release();
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(dozing.Run());
}

}  // namespace
}  // namespace uk::internal
