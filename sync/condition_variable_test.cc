#include "uk/sync/condition_variable.h"

#include <gtest/gtest.h>

#include <mutex>
#include <thread>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/mutex.h"
#include "uk/sync/testing/actor.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

using enum WaitStatus;
using test::Actor;
using test::VirtualClock;

TEST(ConditionVariable, ReleasesARecursiveMutexAtEveryDepthAndRestoresIt) {
  RecursiveMutex mutex;
  ConditionVariable changed;
  bool ready = false;
  mutex.lock();
  mutex.lock();
  const std::jthread notifier([&] {
    const std::lock_guard guard(mutex);
    ready = true;
    changed.NotifyOne();
  });
  EXPECT_EQ(changed.Wait(mutex, [&] { return ready; }), WaitStatus::kOk);
  mutex.unlock();
  EXPECT_TRUE(mutex.HeldByCaller());
  mutex.unlock();
  EXPECT_FALSE(mutex.HeldByCaller());
}

TEST(ConditionVariable, HoldsTheMutexAgainWhateverTheStatus) {
  Mutex mutex;
  ConditionVariable changed;
  std::unique_lock lock(mutex);
  changed.NotifyAll();  // Not remembered.
  EXPECT_EQ(changed.Wait(lock, absl::Microseconds(100)), WaitStatus::kTimedOut);
  EXPECT_TRUE(mutex.HeldByCaller());
  CancelScope scope;
  scope.Cancel();
  EXPECT_EQ(changed.Wait(lock, [] { return false; }), WaitStatus::kCancelled);
  EXPECT_EQ(changed.Wait(lock, [] { return true; }), WaitStatus::kOk);
  EXPECT_TRUE(mutex.HeldByCaller());
}

TEST(ConditionVariable, NotifyOneWakesOnlyTheLongestWaiterAndNotifyAllTheRest) {
  Mutex mutex;
  ConditionVariable changed;
  const auto wait = [&] {
    const LockGuard lock(mutex);
    EXPECT_EQ(changed.Wait(mutex), kOk);
  };
  Actor first(wait), second(wait), third(wait);
  changed.NotifyOne();
  EXPECT_TRUE(first.Run());
  EXPECT_FALSE(second.ready() || third.ready());
  changed.NotifyAll();
  EXPECT_TRUE(second.Run());
  EXPECT_TRUE(third.Run());
}

TEST(ConditionVariable, WaiterThatTimesOutWaitsForTheMutexAndSwallowsNoNotification) {
  VirtualClock clock;
  Mutex mutex;
  ConditionVariable changed;
  const auto wait = [&](Deadline deadline, WaitStatus expected) {
    const LockGuard lock(mutex);
    EXPECT_EQ(changed.Wait(mutex, deadline), expected);
  };
  Actor hasty([&] { wait(absl::Seconds(1), kTimedOut); });
  Actor patient([&] { wait(Deadline::Never(), kOk); });
  mutex.lock();
  clock.Advance(absl::Seconds(1));
  EXPECT_FALSE(hasty.Run());
  changed.NotifyOne();
  mutex.unlock();
  EXPECT_TRUE(hasty.Run());
  EXPECT_TRUE(patient.Run());
}

TEST(ConditionVariable, SignalThatAPredicateHidesEndsTheNextWait) {
  Mutex mutex;
  ConditionVariable changed;
  bool ready = false;
  Actor waiter([&] {
    const LockGuard lock(mutex);
    EXPECT_EQ(changed.Wait(mutex, [&] { return ready; }), kOk);
    EXPECT_EQ(changed.Wait(mutex), kInterrupted);
  });
  ready = true;
  waiter.Interrupt();
  EXPECT_TRUE(waiter.Run());
}

TEST(ConditionVariableDeathTest, WrongUseIsNamed) {
  Mutex mutex;
  EXPECT_DEATH(ConditionVariable().Wait(mutex), "does not hold");
}

}  // namespace
}  // namespace uk
