#include "uk/sync/condition_variable.h"

#include <gtest/gtest.h>

#include <mutex>
#include <thread>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/mutex.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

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

TEST(ConditionVariableDeathTest, WrongUseIsNamed) {
  Mutex mutex;
  EXPECT_DEATH(ConditionVariable().Wait(mutex), "does not hold");
}

}  // namespace
}  // namespace uk
