// The rules of lock_queue.h, as a Mutex shows them to threads that have a home.

#include <gtest/gtest.h>

#include <functional>
#include <mutex>

#include "uk/sync/mutex.h"
#include "uk/sync/testing/actor.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk::internal {
namespace {

using test::Actor;
using test::VirtualClock;

constexpr char kHomes[2] = {};  // Their addresses stand for two cpu_vps.
constexpr const void *kHere = &kHomes[0], *kThere = &kHomes[1];

// Each test starts with the mutex held by its own thread.
class LockQueueTest : public testing::Test {
 protected:
  LockQueueTest() { mutex_.lock(); }

  void Relock() {
    mutex_.unlock();
    ASSERT_TRUE(mutex_.try_lock());
  }

  // Makes `waiter` lose until the next unlock offers it the mutex.
  void Starve(Actor& waiter) {
    Relock();
    EXPECT_FALSE(waiter.Run());
    clock_.Advance(absl::Milliseconds(1));
  }

  bool CanLock() { return std::unique_lock(mutex_, std::try_to_lock).owns_lock(); }

  VirtualClock clock_;
  Mutex mutex_;
  const std::function<void()> visit_ = [this] { const LockGuard lock(mutex_); };
};

TEST_F(LockQueueTest, ReleaseWakesTheFirstWaiterOfEachHome) {
  Actor first(visit_, kHere), second(visit_, kHere), elsewhere(visit_, kThere);
  mutex_.unlock();
  EXPECT_TRUE(elsewhere.Run());
  EXPECT_FALSE(second.ready());
  EXPECT_TRUE(first.Run());
  EXPECT_TRUE(second.Run());
}

TEST_F(LockQueueTest, OfferLapsesAndEachNextOneLastsTwiceAsLong) {
  Actor waiter(visit_, kHere);
  Starve(waiter);
  for (const int milliseconds : {1, 2, 4}) {
    mutex_.unlock();
    clock_.Advance(absl::Milliseconds(milliseconds) - absl::Nanoseconds(1));
    EXPECT_FALSE(CanLock()) << milliseconds;
    clock_.Advance(absl::Nanoseconds(1));
    ASSERT_TRUE(mutex_.try_lock()) << milliseconds;
    EXPECT_FALSE(waiter.Run());
  }
  mutex_.unlock();
  EXPECT_TRUE(waiter.Run());
}

TEST_F(LockQueueTest, WaiterThatMissedAnOfferGetsNoOtherUntilItHasRun) {
  Actor waiter(visit_, kHere);
  Starve(waiter);
  mutex_.unlock();
  clock_.Advance(absl::Milliseconds(1));
  for (int i = 0; i < 100; ++i) EXPECT_TRUE(CanLock());
  EXPECT_TRUE(waiter.Run());
}

TEST_F(LockQueueTest, WaiterThatGivesUpDuringAnOfferLeavesTheNextToWatchForItsEnd) {
  Actor stalled(visit_, kHere);
  Starve(stalled);
  mutex_.unlock();
  Actor hasty([&] { EXPECT_FALSE(mutex_.try_lock_for(absl::Microseconds(100))); }, kThere);
  Actor patient(visit_, kThere);
  clock_.Advance(absl::Microseconds(100));
  EXPECT_TRUE(hasty.Run());
  EXPECT_FALSE(patient.Run());
  clock_.Advance(absl::Microseconds(900));
  EXPECT_TRUE(patient.Run());
  EXPECT_TRUE(stalled.Run());
}

TEST_F(LockQueueTest, LaterLeaderThatLosesDozesOnceAndThenSleepsUntilARelease) {
  Actor first(visit_, kHere), later(visit_, kThere);
  Relock();
  EXPECT_FALSE(later.Run());
  Relock();
  EXPECT_FALSE(later.ready()) << "a release does not end a doze";
  clock_.Advance(absl::Milliseconds(1));
  EXPECT_TRUE(later.ready());
  EXPECT_FALSE(later.Run());
  clock_.Advance(absl::Hours(1));
  EXPECT_FALSE(later.ready());
  mutex_.unlock();
  EXPECT_TRUE(later.Run());
  EXPECT_TRUE(first.Run());
}

TEST_F(LockQueueTest, LeaderThatMigratesNoLongerStandsForItsOldHome) {
  Actor migrant(visit_, kHere), left_behind(visit_, kHere);
  Relock();
  migrant.MoveTo(kThere);
  EXPECT_FALSE(migrant.Run());
  mutex_.unlock();
  EXPECT_TRUE(left_behind.Run());
  EXPECT_TRUE(migrant.Run());
}

}  // namespace
}  // namespace uk::internal
