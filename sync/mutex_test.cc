#include "uk/sync/mutex.h"

#include <gtest/gtest.h>

#include <mutex>
#include <thread>
#include <vector>

#include "uk/sync/event.h"
#include "uk/sync/testing/locks.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

using test::FreeForOthers;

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
