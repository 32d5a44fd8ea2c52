// What all the locks have in common, and the two that busy-wait.

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>
#include <vector>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/event.h"
#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/testing/locks.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

using test::FreeForOthers;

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

template <typename Lock>
class OwnedLockDeathTest : public testing::Test {};
using OwnedLocks = testing::Types<Mutex, RecursiveMutex, SharedMutex>;
TYPED_TEST_SUITE(OwnedLockDeathTest, OwnedLocks);

// The second kernel thread gets the stack of the first, and with it the address of its parker.
TYPED_TEST(OwnedLockDeathTest, IsNotInheritedFromAThreadThatEnded) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  TypeParam lock;
  std::thread([&] { lock.lock(); }).join();
  EXPECT_FALSE(FreeForOthers(lock));
  EXPECT_DEATH(std::thread([&] { lock.unlock(); }).join(), "does not hold");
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

}  // namespace
}  // namespace uk
