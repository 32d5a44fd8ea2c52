#include "uk/sync/mutex.h"

#include <gtest/gtest.h>

#include <mutex>
#include <thread>
#include <vector>

#include "uk/sync/event.h"
#include "uk/sync/testing/actor.h"
#include "uk/sync/testing/locks.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

using test::Actor;
using test::FreeForOthers;
using test::VirtualClock;

TEST(Mutex, WakesKernelThreadsOneAtATimeInArrivalOrder) {
  Mutex mutex;
  const auto visit = [&] { const LockGuard lock(mutex); };
  mutex.lock();
  Actor first(visit), second(visit), third(visit);
  mutex.unlock();
  EXPECT_FALSE(second.ready() || third.ready());
  EXPECT_TRUE(first.Run());
  EXPECT_FALSE(third.ready());
  EXPECT_TRUE(second.Run());
  EXPECT_TRUE(third.Run());
}

TEST(Mutex, IsKeptForAKernelThreadThatHasBeenLosingForAMillisecond) {
  VirtualClock clock;
  Mutex mutex;
  mutex.lock();
  Actor waiter([&] { const LockGuard lock(mutex); });
  for (int i = 0; i < 2; ++i) {
    mutex.unlock();
    ASSERT_TRUE(mutex.try_lock());
    EXPECT_FALSE(waiter.Run());
    clock.Advance(absl::Microseconds(500));
  }
  mutex.unlock();
  clock.Advance(absl::Hours(1));
  EXPECT_FALSE(std::unique_lock(mutex, std::try_to_lock).owns_lock());
  EXPECT_TRUE(waiter.Run());
}

TEST(Mutex, TryByItsHolderFailsAndLeavesItHeld) {
  Mutex mutex;
  const LockGuard lock(mutex);
  EXPECT_FALSE(mutex.try_lock());
  EXPECT_FALSE(mutex.try_lock_for(absl::Hours(1)));
  EXPECT_TRUE(mutex.HeldByCaller());
}

TEST(RecursiveMutex, IsFreeOnceUnlockedAsOftenAsLocked) {
  RecursiveMutex mutex;
  mutex.lock();
  EXPECT_TRUE(mutex.try_lock());
  mutex.unlock();
  EXPECT_FALSE(FreeForOthers(mutex));
  mutex.unlock();
  EXPECT_TRUE(FreeForOthers(mutex));
}

TEST(MutexDeathTest, WrongUseIsNamed) {
  Mutex mutex;
  RecursiveMutex recursive;
  EXPECT_DEATH((mutex.lock(), mutex.lock()), "locked a mutex that it already holds");
  EXPECT_DEATH(mutex.unlock(), "unlocked a mutex that it does not hold");
  EXPECT_DEATH(recursive.unlock(), "does not hold");
}

TEST(MutexDeathTest, UnlockingForAnotherThreadIsCaught) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  Mutex mutex;
  const std::lock_guard guard(mutex);
  EXPECT_DEATH(std::thread([&] { mutex.unlock(); }).join(), "does not hold");
}

#ifndef NDEBUG
TEST(MutexDeathTest, CycleOfWaitsIsReportedWithItsMutexes) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto deadlock = [] {
    constexpr int kThreads = 3;
    Mutex mutexes[kThreads];
    Event holding[kThreads];
    std::vector<std::jthread> threads;
    for (int i = 0; i < kThreads; ++i) {
      threads.emplace_back([&, i] {
        mutexes[i].lock();
        holding[i].Set();
        holding[(i + 1) % kThreads].Wait();
        mutexes[(i + 1) % kThreads].lock();
      });
    }
  };
  EXPECT_DEATH(deadlock(),
               "deadlock: a cycle of mutex waits"
               "(\n  thread \"kernel thread [0-9]+\" waits for mutex 0x[0-9a-f]+, "
               "held by thread \"kernel thread [0-9]+\"){3}");
}
#endif

}  // namespace
}  // namespace uk
