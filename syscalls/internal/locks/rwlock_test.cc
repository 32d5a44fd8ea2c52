#include <pthread.h>
#include <sys/mman.h>

#include <mutex>
#include <shared_mutex>

#include "uk/sync/event.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

using ReadWriteTest = PartyTest;
UK_WITH_EVERY_PARTY(ReadWriteTest);

TEST_P(ReadWriteTest, ALeavingWriterLetsInAllReadersAtOnce) {
  OnTwoCpuVps([] {
    std::shared_mutex mutex;
    int written = 0;
    WaitGroup outside(3);
    const auto read = [&] {
      const std::shared_lock lock(mutex);
      EXPECT_EQ(written, 1);
      outside.Done();
      outside.Wait();
    };
    mutex.lock();
    const Party first(GetParam(), read), second(Where::kNeighbour, read), third(GetParam(), read);
    written = 1;
    mutex.unlock();
    mutex.lock();
    written = 2;
    mutex.unlock();
  });
}

TEST_P(ReadWriteTest, AWriterWaitsForTheLastReaderWhoMayLockAgain) {
  OnTwoCpuVps([] {
    std::shared_mutex mutex;
    bool readers_left = false;
    mutex.lock_shared();
    const Party writer(GetParam(), [&] {
      const std::lock_guard lock(mutex);
      EXPECT_TRUE(readers_left);
    });
    mutex.lock_shared();
    mutex.unlock_shared();
    EXPECT_TRUE(Switches(Nap));
    readers_left = true;
    mutex.unlock_shared();
  });
}

TEST_P(ReadWriteTest, WhereWritersArePreferredReadersWaitUntilTheyHaveBeenOrGivenUp) {
  OnTwoCpuVps([] {
    pthread_rwlock_t lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    int written = 0;
    const auto read = [&] {
      EXPECT_EQ(pthread_rwlock_rdlock(&lock), 0);
      EXPECT_EQ(written, 1);
      pthread_rwlock_unlock(&lock);
    };
    pthread_rwlock_rdlock(&lock);
    {
      const Party writer(GetParam(), [&] {
        EXPECT_EQ(pthread_rwlock_wrlock(&lock), 0);
        written = 1;
        pthread_rwlock_unlock(&lock);
      });
      EXPECT_EQ(pthread_rwlock_tryrdlock(&lock), EBUSY);
      const Party reader(GetParam(), read);
      pthread_rwlock_unlock(&lock);
    }
    pthread_rwlock_rdlock(&lock);
    const Party writer(GetParam(), [&] {
      const timespec soon = FromNow(absl::Milliseconds(5));
      EXPECT_EQ(pthread_rwlock_timedwrlock(&lock, &soon), ETIMEDOUT);
    });
    Party(GetParam(), read).Join();
    while (!writer.ended()) Nap();
    pthread_rwlock_unlock(&lock);
  });
}

TEST_P(ReadWriteTest, AReaderThatGaveUpIsNotCounted) {
  OnTwoCpuVps([] {
    std::shared_timed_mutex mutex;
    mutex.lock();
    Party(GetParam(), [&] {
      EXPECT_FALSE(mutex.try_lock_shared_for(std::chrono::milliseconds(1)));
      EXPECT_FALSE(mutex.try_lock_for(std::chrono::milliseconds(1)));
    }).Join();
    mutex.unlock();
    ASSERT_TRUE(mutex.try_lock());
    mutex.unlock();
  });
}

TEST_P(ReadWriteTest, AWriterThatKeepsRelockingStarvesNoUserThread) {
  OnTwoCpuVps([] {
    std::shared_mutex mutex;
    bool served = false;
    const Party hog(GetParam(), [&] {
      for (bool done = false; !done;) {
        const std::lock_guard lock(mutex);
        Sleep(absl::Microseconds(100));
        done = served;
      }
    });
    mutex.lock_shared();
    mutex.unlock_shared();
    const std::lock_guard lock(mutex);
    served = true;
  });
}

TEST(LibcsReadWriteTest, OneThatProcessesShareExcludesAnotherProcess) {
  void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
  auto* const lock = static_cast<pthread_rwlock_t*>(page);
  pthread_rwlockattr_t options;
  pthread_rwlockattr_init(&options);
  pthread_rwlockattr_setpshared(&options, PTHREAD_PROCESS_SHARED);
  ASSERT_EQ(pthread_rwlock_init(lock, &options), 0);
  OnOneCpuVp([&] {
    ASSERT_EQ(pthread_rwlock_wrlock(lock), 0);
    EXPECT_FALSE(Switches([&] {
      EXPECT_TRUE(InChild([&] { return pthread_rwlock_tryrdlock(lock) == EBUSY; }));
      EXPECT_EQ(pthread_rwlock_unlock(lock), 0);
    }));
  });
  munmap(page, 1);
}

}  // namespace
}  // namespace uk::test
