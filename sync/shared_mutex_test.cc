#include "uk/sync/shared_mutex.h"

#include <gtest/gtest.h>

#include <atomic>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "uk/sync/testing/locks.h"

// These tests lock and unlock in ways that the analysis exists to forbid.
#ifdef __clang__
#pragma clang diagnostic ignored "-Wthread-safety"
#endif

namespace uk {
namespace {

using test::FreeForOthers;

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

TEST(SharedMutexDeathTest, WrongUseIsNamed) {
  SharedMutex shared;
  EXPECT_DEATH((shared.lock(), shared.lock()), "already holds");
  EXPECT_DEATH((shared.lock(), shared.lock_shared()), "already holds");
  EXPECT_DEATH((shared.lock_shared(), shared.unlock()), "does not hold");
  EXPECT_DEATH(shared.unlock_shared(), "no reader holds");
}

}  // namespace
}  // namespace uk
