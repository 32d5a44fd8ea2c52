// Threads of every kind race for each primitive, with time limits that race the wake-ups. Most
// waits have none, so a lost wake-up is a hang.

#include <pthread.h>
#include <semaphore.h>

#include <condition_variable>
#include <mutex>
#include <random>

#include "uk/reactor/runtime.h"
#include "uk/sync/testing/scale.h"
#include "uk/syscalls/testing/parties.h"

namespace uk::test {
namespace {

using Random = std::minstd_rand;

constexpr int kThreads = 12;
const int kSteps = Scaled(3000);

// Calls `step` kSteps times on each of kThreads threads, of which a quarter are kernel threads.
void Race(const std::function<void(int thread, Random&)>& step) {
  const auto run = [&](int thread) {
    Random random(thread + 1);
    for (int i = 0; i < kSteps; ++i) step(thread, random);
  };
  const absl::Status status = Run({.cpu_vps = 3}, [&] {
    std::vector<JoinHandle<>> users;
    std::vector<std::jthread> kernels;
    for (int thread = 0; thread < kThreads; ++thread) {
      if (thread % 4 == 0) {
        kernels.emplace_back(run, thread);
      } else {
        users.push_back(Spawn({.migrate = thread % 4 == 1}, [&, thread] { run(thread); }).value());
      }
    }
  });
  EXPECT_EQ(status, absl::OkStatus());
}

std::chrono::microseconds Brief(Random& random) { return std::chrono::microseconds(random() % 50); }

template <typename Mutex>
void LockSomehow(Mutex& mutex, Random& random) {
  const unsigned way = random() % 8;
  if (way == 0 && mutex.try_lock()) return;
  if (way == 1 && mutex.try_lock_for(Brief(random))) return;
  mutex.lock();
}

void MaybeSwitch(Random& random) {
  if (random() % 4 == 0) Yield();
}

TEST(ContentionTest, AMutexHasOneHolder) {
  std::recursive_timed_mutex mutex;
  int count = 0;
  Race([&](int /*thread*/, Random& random) {
    LockSomehow(mutex, random);
    const int before = count;
    MaybeSwitch(random);
    mutex.lock();
    count = before + 1;
    mutex.unlock();
    mutex.unlock();
  });
  EXPECT_EQ(count, kThreads * kSteps);
}

TEST(ContentionTest, CallersThatBlockShareAMutexWithThoseThatQueue) {
  std::timed_mutex mutex;
  int count = 0;
  Race([&](int thread, Random& random) {
    pthread_spinlock_t own{};
    pthread_spin_init(&own, PTHREAD_PROCESS_PRIVATE);
    const bool blocks = thread % 4 == 0 && random() % 2 == 0;
    if (blocks) pthread_spin_lock(&own);
    LockSomehow(mutex, random);
    if (blocks) pthread_spin_unlock(&own);
    const int before = count;
    MaybeSwitch(random);
    count = before + 1;
    mutex.unlock();
  });
  EXPECT_EQ(count, kThreads * kSteps);
}

TEST(ContentionTest, AReaderNeverSeesHalfAWrite) {
  for (const int preference :
       {PTHREAD_RWLOCK_PREFER_READER_NP, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP}) {
    pthread_rwlockattr_t options;
    pthread_rwlockattr_init(&options);
    pthread_rwlockattr_setkind_np(&options, preference);
    pthread_rwlock_t lock;
    pthread_rwlock_init(&lock, &options);
    int halves = 0;
    std::atomic<int> writes{0};
    Race([&](int /*thread*/, Random& random) {
      const bool reads = random() % 3 != 0;
      const timespec soon = FromNow(absl::FromChrono(Brief(random)));
      const auto timed = reads ? pthread_rwlock_timedrdlock : pthread_rwlock_timedwrlock;
      if (random() % 4 != 0 || timed(&lock, &soon) != 0) {
        ASSERT_EQ(reads ? pthread_rwlock_rdlock(&lock) : pthread_rwlock_wrlock(&lock), 0);
      }
      EXPECT_EQ(halves % 2, 0);
      if (!reads) ++halves, ++writes;
      MaybeSwitch(random);
      if (!reads) ++halves;
      pthread_rwlock_unlock(&lock);
    });
    EXPECT_EQ(halves, 2 * writes);
    EXPECT_EQ(pthread_rwlock_trywrlock(&lock), 0);
  }
}

TEST(ContentionTest, NoSignalIsLost) {
  std::mutex mutex;
  std::condition_variable returned;
  int free = 2;
  Race([&](int /*thread*/, Random& random) {
    std::unique_lock lock(mutex);
    while (free == 0) {
      if (random() % 4 != 0) {
        returned.wait(lock);
      } else {
        returned.wait_for(lock, Brief(random));
      }
    }
    --free;
    lock.unlock();
    Yield();
    lock.lock();
    ++free;
    if (random() % 2 == 0) lock.unlock();
    returned.notify_one();
  });
  EXPECT_EQ(free, 2);
}

TEST(ContentionTest, NoPermitIsLostOrDoubled) {
  sem_t permits;
  sem_init(&permits, 0, 2);
  std::atomic<int> inside{0};
  Race([&](int /*thread*/, Random& random) {
    const timespec soon = FromNow(absl::FromChrono(Brief(random)));
    if (random() % 4 != 0 || sem_timedwait(&permits, &soon) != 0) {
      ASSERT_EQ(sem_wait(&permits), 0);
    }
    EXPECT_LE(++inside, 2);
    MaybeSwitch(random);
    --inside;
    sem_post(&permits);
  });
  int left = 0;
  sem_getvalue(&permits, &left);
  EXPECT_EQ(left, 2);
}

// More rooms than the table has buckets.
TEST(ContentionTest, ManyObjectsWithWaitersAreToldApart) {
  const int count = internal::kThreadSanitizer ? 1000 : 20'000;
  std::vector<sem_t> semaphores(count);
  int last_woken = -1;
  const absl::Status status = uk::Run({.cpu_vps = 1, .stack_size = 64 << 10}, [&] {
    std::vector<JoinHandle<>> waiters;
    for (int i = 0; i < count; ++i) {
      sem_init(&semaphores[i], 0, 0);
      waiters.push_back(Spawn([&, i] {
                          sem_wait(&semaphores[i]);
                          last_woken = i;
                        }).value());
    }
    Spawn([] {})->Join();
    for (int step = 0; step < count; ++step) {
      const int i = step * 7919 % count;
      sem_post(&semaphores[i]);
      waiters[i].Join();
      ASSERT_EQ(last_woken, i);
    }
  });
  EXPECT_EQ(status, absl::OkStatus());
}

}  // namespace
}  // namespace uk::test
