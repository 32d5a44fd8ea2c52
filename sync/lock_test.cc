#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/spin_lock.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

template <typename Lock>
bool FreeForOthers(Lock& lock) {
  bool free = false;
  std::thread([&] { free = std::unique_lock(lock, std::try_to_lock).owns_lock(); }).join();
  return free;
}

template <typename Lock>
class AnyLock : public testing::Test {};
using Locks = testing::Types<SpinLock, FifoLock, Mutex, RecursiveMutex, SharedMutex>;
TYPED_TEST_SUITE(AnyLock, Locks);

TYPED_TEST(AnyLock, AdmitsOneThreadAtATime) {
  constexpr int kThreads = 3, kRounds = 500;
  TypeParam lock;
  int count = 0;
  std::vector<std::jthread> threads;
  for (int i = 0; i < kThreads; ++i) {
    threads.emplace_back([&] {
      for (int round = 0; round < kRounds; ++round) {
        const std::lock_guard guard(lock);
        const int seen = count;
        if (round % 50 == 0) std::this_thread::sleep_for(std::chrono::microseconds(50));
        count = seen + 1;
      }
    });
  }
  threads.clear();
  EXPECT_EQ(count, kThreads * kRounds);
}

TYPED_TEST(AnyLock, TryingFailsOnlyWhileItIsHeld) {
  TypeParam lock;
  {
    const LockGuard guard(lock);
    EXPECT_FALSE(FreeForOthers(lock));
  }
  EXPECT_TRUE(FreeForOthers(lock));
}

TEST(FifoLock, ServesWaitersInArrivalOrder) {
  FifoLock lock;
  // A thread has arrived once it has changed the queue's tail, which is the lock's first word.
  const auto& tail = reinterpret_cast<const std::atomic<void*>&>(lock);
  std::vector<int> order;
  std::vector<std::jthread> threads;
  lock.lock();
  for (int i = 0; i < 4; ++i) {
    const void* before = tail.load();
    threads.emplace_back([&, i] {
      const std::lock_guard guard(lock);
      order.push_back(i);
    });
    while (tail.load() == before) std::this_thread::yield();
  }
  lock.unlock();
  threads.clear();
  EXPECT_EQ(order, (std::vector{0, 1, 2, 3}));
}

template <typename Lock>
class AnyMutex : public testing::Test {};
using Mutexes = testing::Types<Mutex, RecursiveMutex, SharedMutex>;
TYPED_TEST_SUITE(AnyMutex, Mutexes);

TYPED_TEST(AnyMutex, TimedLockingWorksThroughUniqueLock) {
  TypeParam mutex;
  std::unique_lock held(mutex, std::chrono::seconds(0));
  ASSERT_TRUE(held.owns_lock());
  std::thread([&] {
    const auto until = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
    EXPECT_FALSE(std::unique_lock(mutex, until).owns_lock());
    EXPECT_GE(std::chrono::steady_clock::now(), until);
    EXPECT_FALSE(mutex.try_lock_for(absl::Microseconds(100)));
  }).join();
  held.unlock();
  EXPECT_TRUE(FreeForOthers(mutex));
}

TYPED_TEST(AnyMutex, LockingIsNotCancelled) {
  TypeParam mutex;
  Event about_to_lock;
  bool released = false;
  mutex.lock();
  const std::jthread other([&] {
    CancelScope scope(Deadline::Past());
    scope.Cancel();
    about_to_lock.Set();
    const std::lock_guard guard(mutex);
    EXPECT_TRUE(released);
  });
  about_to_lock.Wait();
  std::this_thread::sleep_for(std::chrono::milliseconds(2));
  released = true;
  mutex.unlock();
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

void AwaitWaitingWriter(SharedMutex& mutex) {
  while (std::shared_lock(mutex, std::try_to_lock).owns_lock()) std::this_thread::yield();
}

TEST(SharedMutex, ReadersShareItUntilAWriterWaits) {
  SharedMutex mutex;
  std::shared_lock reading(mutex);
  std::thread([&] { const SharedLockGuard also_reading(mutex); }).join();
  EXPECT_FALSE(FreeForOthers(mutex));
  bool written = false;
  const std::jthread writer([&] {
    const std::lock_guard writing(mutex);
    written = true;
  });
  AwaitWaitingWriter(mutex);
  EXPECT_FALSE(written);
  reading.unlock();
  reading.lock();
  EXPECT_TRUE(written);
}

TEST(SharedMutex, WriterThatGivesUpLetsInTheReadersBehindIt) {
  SharedMutex mutex;
  const std::shared_lock reading(mutex);
  std::atomic<bool> gave_up = false;
  const std::jthread writer([&] { gave_up = !mutex.try_lock_for(absl::Milliseconds(20)); });
  std::thread([&] {
    while (!gave_up) {
      const std::shared_lock behind(mutex);
      std::this_thread::yield();
    }
  }).join();
  EXPECT_FALSE(FreeForOthers(mutex));
}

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

TEST(LockDeathTest, WrongUseIsNamed) {
  Mutex mutex;
  RecursiveMutex recursive;
  SharedMutex shared;
  EXPECT_DEATH((mutex.lock(), mutex.lock()), "locked a mutex that it already holds");
  EXPECT_DEATH(mutex.unlock(), "unlocked a mutex that it does not hold");
  EXPECT_DEATH(recursive.unlock(), "does not hold");
  EXPECT_DEATH(ConditionVariable().Wait(mutex), "does not hold");
  EXPECT_DEATH((shared.lock(), shared.lock()), "already holds");
  EXPECT_DEATH((shared.lock(), shared.lock_shared()), "already holds");
  EXPECT_DEATH((shared.lock_shared(), shared.unlock()), "does not hold");
  EXPECT_DEATH(shared.unlock_shared(), "no reader holds");
}

TEST(LockDeathTest, UnlockingForAnotherThreadIsCaught) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  Mutex mutex;
  const std::lock_guard guard(mutex);
  EXPECT_DEATH(std::thread([&] { mutex.unlock(); }).join(), "does not hold");
}

#ifndef NDEBUG
TEST(LockDeathTest, CycleOfWaitsIsReportedWithItsMutexes) {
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
