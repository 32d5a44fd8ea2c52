#include "uk/sync/shared_mutex.h"

#include <gtest/gtest.h>

#include <mutex>
#include <shared_mutex>
#include <thread>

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

constexpr char kCpuVp = 0;  // Its address is a home.

bool CanRead(SharedMutex& mutex) { return std::shared_lock(mutex, std::try_to_lock).owns_lock(); }
bool CanWrite(SharedMutex& mutex) { return std::unique_lock(mutex, std::try_to_lock).owns_lock(); }

TEST(SharedMutex, WriterThatGivesUpLetsInTheReadersBehindIt) {
  VirtualClock clock;
  SharedMutex mutex;
  const std::shared_lock reading(mutex);
  Actor writer([&] { EXPECT_FALSE(mutex.try_lock_for(absl::Seconds(1))); });
  Actor behind([&] { const SharedLockGuard lock(mutex); });
  clock.Advance(absl::Seconds(1));
  EXPECT_FALSE(behind.ready());
  EXPECT_TRUE(writer.Run());
  EXPECT_TRUE(behind.Run());
  EXPECT_FALSE(FreeForOthers(mutex));
}

TEST(SharedMutex, LeavingWriterLetsInEveryWaitingReaderAndThenOneWriter) {
  SharedMutex mutex;
  const auto read = [&] { const SharedLockGuard lock(mutex); };
  mutex.lock();
  Actor writer([&] { const LockGuard lock(mutex); });
  Actor first(read), second(read);
  mutex.unlock();
  EXPECT_FALSE(CanRead(mutex)) << "a new reader waits behind the writer";
  EXPECT_TRUE(first.Run());
  EXPECT_FALSE(writer.ready());
  EXPECT_TRUE(second.Run());
  EXPECT_FALSE(CanRead(mutex));
  EXPECT_FALSE(CanWrite(mutex));
  EXPECT_TRUE(writer.Run());
}

TEST(SharedMutex, ReaderThatCannotRunLosesItsTurnAndGetsOneTwiceAsLong) {
  VirtualClock clock;
  SharedMutex mutex;
  mutex.lock();
  Actor reader([&] { const SharedLockGuard lock(mutex); }, &kCpuVp);
  for (const int milliseconds : {1, 2, 4}) {
    mutex.unlock();
    clock.Advance(absl::Milliseconds(milliseconds) - absl::Nanoseconds(1));
    EXPECT_FALSE(CanWrite(mutex)) << milliseconds;
    clock.Advance(absl::Nanoseconds(1));
    ASSERT_TRUE(mutex.try_lock()) << milliseconds;
    EXPECT_FALSE(reader.Run());
  }
  mutex.unlock();
  EXPECT_TRUE(reader.Run());
  EXPECT_TRUE(CanWrite(mutex)) << "the turn ends once every reader has come";
}

TEST(SharedMutex, WriterThatCannotRunHoldsBackReadersForAMillisecond) {
  VirtualClock clock;
  SharedMutex mutex;
  mutex.lock_shared();
  Actor writer([&] { const LockGuard lock(mutex); }, &kCpuVp);
  mutex.unlock_shared();
  EXPECT_FALSE(CanRead(mutex));
  clock.Advance(absl::Milliseconds(1));
  ASSERT_TRUE(mutex.try_lock_shared());
  EXPECT_TRUE(CanRead(mutex));
  EXPECT_FALSE(writer.Run());
  EXPECT_FALSE(CanRead(mutex)) << "now that the writer has run";
  mutex.unlock_shared();
  EXPECT_TRUE(writer.Run());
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
