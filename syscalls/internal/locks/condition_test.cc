#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <threads.h>

#include <condition_variable>
#include <list>
#include <mutex>
#include <shared_mutex>

#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

void Initialise(pthread_cond_t* condition, clockid_t clock, int shared) {
  pthread_condattr_t options;
  pthread_condattr_init(&options);
  pthread_condattr_setclock(&options, clock);
  pthread_condattr_setpshared(&options, shared);
  ASSERT_EQ(pthread_cond_init(condition, &options), 0);
}

using ConditionTest = PartyTest;
UK_WITH_EVERY_PARTY(ConditionTest);

TEST_P(ConditionTest, EachSignalWakesOneWaiterInTheOrderOfArrival) {
  OnTwoCpuVps([] {
    std::mutex mutex;
    std::condition_variable condition;
    int signals = 0;
    std::list<Party> waiters;
    condition.notify_one();  // It is not kept for later.
    for (int place = 1; place <= 4; ++place) {
      waiters.emplace_back(place % 2 == 0 ? Where::kNeighbour : GetParam(), [&, place] {
        std::unique_lock lock(mutex);
        condition.wait(lock);
        EXPECT_EQ(signals, place);
      });
    }
    for (Party& waiter : waiters) {
      {
        const std::lock_guard lock(mutex);
        ++signals;
      }
      condition.notify_one();
      waiter.Join();
    }
  });
}

TEST_P(ConditionTest, ItMayBeFreedRightAfterABroadcast) {
  OnTwoCpuVps([] {
    void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    auto* const condition = static_cast<pthread_cond_t*>(page);
    pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    const auto wait = [&] {
      pthread_mutex_lock(&mutex);
      EXPECT_EQ(pthread_cond_wait(condition, &mutex), 0);
      EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
    };
    const Party first(GetParam(), wait), second(Where::kNeighbour, wait), third(GetParam(), wait);
    pthread_mutex_lock(&mutex);
    pthread_cond_broadcast(condition);
    EXPECT_EQ(pthread_cond_destroy(condition), 0);
    munmap(page, 1);
    pthread_mutex_unlock(&mutex);
  });
}

TEST_P(ConditionTest, ATimedWaitEndsAtItsTimeOnItsClockWithTheMutexLocked) {
  OnTwoCpuVps([] {
    Party(GetParam(), [] {
      for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC}) {
        pthread_cond_t condition;
        Initialise(&condition, clock, PTHREAD_PROCESS_PRIVATE);
        pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
        pthread_mutex_lock(&mutex);
        const timespec time = FromNow(absl::Milliseconds(2), clock);
        EXPECT_EQ(pthread_cond_timedwait(&condition, &mutex, &time), ETIMEDOUT);
        EXPECT_TRUE(HasPassed(time, clock));
        const timespec other = FromNow(absl::Milliseconds(2), CLOCK_MONOTONIC);
        EXPECT_EQ(pthread_cond_clockwait(&condition, &mutex, CLOCK_MONOTONIC, &other), ETIMEDOUT);
        EXPECT_TRUE(HasPassed(other, CLOCK_MONOTONIC));
        EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
      }
    }).Join();
  });
}

TEST(ConditionOnOneCpuVpTest, ASignalThatReachesAWaiterWhoseTimeIsUpIsNotSwallowed) {
  OnOneCpuVp([] {
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    int results[2] = {-1, -1};
    const auto wait = [&](int index, absl::Duration limit) {
      const timespec time = FromNow(limit);
      pthread_mutex_lock(&mutex);
      results[index] = pthread_cond_timedwait(&condition, &mutex, &time);
      pthread_mutex_unlock(&mutex);
    };
    const Party hasty(Where::kNeighbour, [&] { wait(0, absl::Milliseconds(2)); });
    const Party patient(Where::kNeighbour, [&] { wait(1, absl::Hours(1)); });
    // The dispatcher serves its timers before the run queue, where this stays ahead of `hasty`.
    for (const Deadline end = absl::Milliseconds(3); !end.HasPassed();) {
    }
    Yield();
    pthread_cond_signal(&condition);
    while (!hasty.ended()) Yield();
    if (results[0] == 0) pthread_cond_signal(&condition);
    while (!patient.ended()) Yield();
    EXPECT_EQ(results[1], 0);
  });
}

TEST(ConditionOnOneCpuVpTest, ALoopOfWaitsThatEndAtOnceLetsANeighbourRun) {
  OnOneCpuVp([] {
    std::mutex mutex;
    std::condition_variable condition;
    bool done = false;
    const auto neighbour = Spawn([&] {
      const std::lock_guard lock(mutex);
      done = true;
    });
    std::unique_lock lock(mutex);
    while (!done) condition.wait_for(lock, std::chrono::seconds(0));
  });
}

TEST_P(ConditionTest, TheFormsOfC11AndForAnyLockWaitToo) {
  OnTwoCpuVps([] {
    mtx_t mutex;
    cnd_t condition;
    mtx_init(&mutex, mtx_plain);
    cnd_init(&condition);
    std::shared_mutex shared;
    std::condition_variable_any any;
    int step = 0;
    const Party first(GetParam(), [&] {
      mtx_lock(&mutex);
      const timespec past{};
      EXPECT_EQ(cnd_timedwait(&condition, &mutex, &past), thrd_timedout);
      while (step == 0) EXPECT_EQ(cnd_wait(&condition, &mutex), thrd_success);
      mtx_unlock(&mutex);
      const std::lock_guard lock(shared);
      step = 2;
      any.notify_all();
    });
    std::shared_lock lock(shared);
    mtx_lock(&mutex);
    step = 1;
    cnd_broadcast(&condition);
    mtx_unlock(&mutex);
    any.wait(lock, [&] { return step == 2; });
  });
}

TEST(ConditionOnKernelThreadsTest, AWaitIsACancellationPointThatRelocks) {
  static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
  static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
  static std::atomic<int> unlocked{-1};
  OnOneCpuVp([] {
    Party cancelled(Where::kKernelThread, [] {
      const struct Cleanup {
        ~Cleanup() { unlocked = pthread_mutex_unlock(&mutex); }
      } cleanup;
      pthread_mutex_lock(&mutex);
      ADD_FAILURE() << pthread_cond_wait(&condition, &mutex);
    });
    const Party next(Where::kNeighbour, [] {
      pthread_mutex_lock(&mutex);
      EXPECT_EQ(pthread_cond_wait(&condition, &mutex), 0);
      pthread_mutex_unlock(&mutex);
    });
    pthread_cancel(cancelled.kernel_thread());
    cancelled.Join();
    EXPECT_EQ(unlocked, 0);
    pthread_cond_signal(&condition);
  });
}

TEST(LibcsConditionTest, OneThatProcessesShareWakesAnotherProcess) {
  struct Shared {
    pthread_mutex_t mutex;
    pthread_cond_t condition;
    int turn;
  };
  void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
  Shared& shared = *static_cast<Shared*>(page);
  pthread_mutexattr_t options;
  pthread_mutexattr_init(&options);
  pthread_mutexattr_setpshared(&options, PTHREAD_PROCESS_SHARED);
  pthread_mutex_init(&shared.mutex, &options);
  Initialise(&shared.condition, CLOCK_REALTIME, PTHREAD_PROCESS_SHARED);
  const auto take_turns = [&](int first) {
    pthread_mutex_lock(&shared.mutex);
    for (int turn = first; turn < 20; turn += 2) {
      while (shared.turn != turn) pthread_cond_wait(&shared.condition, &shared.mutex);
      ++shared.turn;
      pthread_cond_signal(&shared.condition);
    }
    return pthread_mutex_unlock(&shared.mutex) == 0;
  };
  OnTwoCpuVps([&] {
    const auto parent = Spawn({.cpu_vp = 1}, [&] { take_turns(0); });
    EXPECT_TRUE(InChild([&] { return take_turns(1); }));
  });
  EXPECT_EQ(shared.turn, 20);
  munmap(page, 1);
}

TEST(LibcsConditionTest, OneThatProcessesShareWorksWithAPrivateMutex) {
  OnTwoCpuVps([] {
    pthread_cond_t condition;
    Initialise(&condition, CLOCK_REALTIME, PTHREAD_PROCESS_SHARED);
    pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    int turn = 0;
    const auto take_turns = [&](int first) {
      pthread_mutex_lock(&mutex);
      for (int own = first; own < 2000; own += 2) {
        while (turn != own) EXPECT_EQ(pthread_cond_wait(&condition, &mutex), 0);
        ++turn;
        pthread_cond_signal(&condition);
      }
      EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
    };
    const Party other(Where::kKernelThread, [&] { take_turns(1); });
    take_turns(0);
  });
}

}  // namespace
}  // namespace uk::test
