#include <pthread.h>
#include <sys/mman.h>
#include <threads.h>

#include <cstdio>
#include <mutex>
#include <shared_mutex>

#include "uk/sched/thread_dump.h"
#include "uk/sync/event.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

void Initialise(pthread_mutex_t* mutex, int (*set)(pthread_mutexattr_t*, int), int value) {
  pthread_mutexattr_t options;
  pthread_mutexattr_init(&options);
  ASSERT_EQ(set(&options, value), 0);
  ASSERT_EQ(pthread_mutex_init(mutex, &options), 0);
}

using MutexTest = PartyTest;
UK_WITH_EVERY_PARTY(MutexTest);

TEST_P(MutexTest, AWaiterGetsEveryTypeOnceItsHolderHasLeft) {
  for (const int type : {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK,
                         PTHREAD_MUTEX_ADAPTIVE_NP}) {
    OnTwoCpuVps([&] {
      pthread_mutex_t mutex;
      Initialise(&mutex, pthread_mutexattr_settype, type);
      bool holder_left = false;
      ASSERT_EQ(pthread_mutex_lock(&mutex), 0);
      Party waiter(GetParam(), [&] {
        EXPECT_EQ(pthread_mutex_lock(&mutex), 0);
        EXPECT_TRUE(holder_left);
        EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
      });
      EXPECT_TRUE(Switches(Nap));
      holder_left = true;
      EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
      waiter.Join();
      EXPECT_EQ(pthread_mutex_destroy(&mutex), 0);
    });
  }
}

TEST_P(MutexTest, AWaiterLeavesItsCpuVpFreeAndIsNotCancelled) {
  OnTwoCpuVps([] {
    std::mutex mutex;
    Event leave;
    const Party holder(GetParam(), [&] {
      const std::lock_guard lock(mutex);
      leave.Wait();
    });
    const auto neighbour = Spawn({.cpu_vp = 0}, [&, waiter = CurrentThread()] {
      EXPECT_NE(DumpThreads().find("pthread mutex"), std::string::npos);
      waiter.Cancel();
      EXPECT_EQ(waiter.Signal(1), absl::OkStatus());
      Yield();
      leave.Set();
    });
    errno = EDOM;
    const std::lock_guard lock(mutex);
    EXPECT_EQ(errno, EDOM);
    EXPECT_TRUE(leave.is_set());
  });
}

TEST_P(MutexTest, ATimedLockEndsAtItsTimeOnEitherClock) {
  OnTwoCpuVps([] {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    Party(GetParam(), [&] {
      for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC}) {
        const timespec time = FromNow(absl::Milliseconds(2), clock);
        EXPECT_EQ(pthread_mutex_clocklock(&mutex, clock, &time), ETIMEDOUT);
        EXPECT_TRUE(HasPassed(time, clock));
      }
    }).Join();
    const Party patient(GetParam(), [&] {
      const timespec far_off{.tv_sec = std::numeric_limits<time_t>::max()};
      EXPECT_EQ(pthread_mutex_timedlock(&mutex, &far_off), 0);
      pthread_mutex_unlock(&mutex);
    });
    pthread_mutex_unlock(&mutex);
  });
}

TEST_P(MutexTest, AThreadThatKeepsRelockingStarvesNoUserThread) {
  OnTwoCpuVps([] {
    std::mutex mutex;
    bool served = false;
    const Party hog(GetParam(), [&] {
      for (bool done = false; !done;) {
        const std::lock_guard lock(mutex);
        Sleep(absl::Microseconds(100));
        done = served;
      }
    });
    const std::lock_guard lock(mutex);
    served = true;
  });
}

TEST_P(MutexTest, ItMayBeFreedAsSoonAsItsLastUserHasUnlockedIt) {
  OnTwoCpuVps([] {
    for (int round = 0; round < 50; ++round) {
      // A late touch of an unmapped page ends the process.
      void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
      auto* const mutex = static_cast<pthread_mutex_t*>(page);
      pthread_mutex_lock(mutex);
      const Party last(GetParam(), [&] {
        EXPECT_EQ(pthread_mutex_lock(mutex), 0);
        pthread_mutex_unlock(mutex);
        EXPECT_EQ(pthread_mutex_destroy(mutex), 0);
        munmap(page, 1);
      });
      pthread_mutex_unlock(mutex);
    }
  });
}

TEST_P(MutexTest, AForkedChildHasNoneOfItsWaiters) {
  OnTwoCpuVps([] {
    std::mutex mutex;
    mutex.lock();
    const Party first(Where::kNeighbour, [&] { const std::lock_guard lock(mutex); });
    const Party second(GetParam(), [&] { const std::lock_guard lock(mutex); });
    EXPECT_TRUE(InChild([&] {
      for (const Deadline end = absl::Milliseconds(5); !end.HasPassed(); mutex.lock()) {
        mutex.unlock();
      }
      return true;
    }));
    mutex.unlock();
  });
}

TEST_P(MutexTest, C11sMutexIsTheSame) {
  OnTwoCpuVps([] {
    mtx_t mutex;
    ASSERT_EQ(mtx_init(&mutex, mtx_timed | mtx_recursive), thrd_success);
    EXPECT_EQ(mtx_lock(&mutex), thrd_success);
    const Party waiter(GetParam(), [&] {
      const timespec past{};
      EXPECT_EQ(mtx_trylock(&mutex), thrd_busy);
      EXPECT_EQ(mtx_timedlock(&mutex, &past), thrd_timedout);
      EXPECT_EQ(mtx_unlock(&mutex), thrd_error);
      const timespec later = FromNow(absl::Hours(1));
      EXPECT_EQ(mtx_timedlock(&mutex, &later), thrd_success);
      EXPECT_EQ(mtx_unlock(&mutex), thrd_success);
    });
    Sleep(absl::Milliseconds(1));
    EXPECT_EQ(mtx_trylock(&mutex), thrd_success);
    EXPECT_EQ(mtx_unlock(&mutex) + mtx_unlock(&mutex), thrd_success);
  });
}

TEST(MutexOnOneCpuVpTest, AWaiterThatCannotRunKeepsNobodyFromAFreeMutex) {
  OnTwoCpuVps([] {
    std::mutex mutex;
    std::atomic<int> served{0};
    const auto serve = [&] {
      const std::lock_guard lock(mutex);
      ++served;
    };
    mutex.lock();
    // These two wait on the futex, and those that come after a user thread in the room.
    const Party early(Where::kKernelThread, serve), also_early(Where::kKernelThread, serve);
    const Party stalled(Where::kNeighbour, serve);
    const Party remote(Where::kOtherCpuVp, serve), late(Where::kKernelThread, serve);
    mutex.unlock();
    while (served != 4) sched_yield();  // This holds up the first in the room.
  });
}

TEST(MutexOnOneCpuVpTest, AFreeMutexNeverSwitches) {
  OnOneCpuVp([] {
    std::mutex mutex;
    EXPECT_FALSE(Switches([&] {
      for (int i = 0; i < 1000; ++i) const std::lock_guard lock(mutex);
    }));
  });
}

TEST(MutexOnOneCpuVpTest, ALoopOfTriesLetsTheHolderRun) {
  OnOneCpuVp([] {
    std::timed_mutex mutex;
    const std::function<bool()> tries[] = {
        [&] { return mutex.try_lock(); },
        [&] { return mutex.try_lock_for(std::chrono::seconds(0)); }};
    for (const auto& try_to_lock : tries) {
      const Party holder(Where::kNeighbour, [&] {
        const std::lock_guard lock(mutex);
        Nap();
      });
      while (!try_to_lock()) {
      }
      EXPECT_TRUE(holder.ended());
      mutex.unlock();
    }
  });
}

TEST(MutexOnOneCpuVpTest, ARecycledThreadDoesNotOwnWhatAnEndedOneHeld) {
  OnOneCpuVp([] {
    pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    Spawn([&] { pthread_mutex_lock(&mutex); })->Join();
    EXPECT_EQ(Spawn([&] { return pthread_mutex_trylock(&mutex); })->Join(), EBUSY);
  });
}

TEST(MutexOnOneCpuVpTest, UnderAKernelLockAWaitForANeighbourStillSuspends) {
  std::mutex mutex;
  std::shared_mutex shared;
  std::once_flag once;
  using Around = std::function<void(const Body&)>;
  const Around lock = [&](const Body& body) { (std::lock_guard(mutex), body()); };
  const Around write = [&](const Body& body) { (std::lock_guard(shared), body()); };
  const Around read = [&](const Body& body) { (std::shared_lock(shared), body()); };
  const Around call_once = [&](const Body& body) { std::call_once(once, body); };
  const Around initialise = [](const Body& body) {
    [[maybe_unused]] static const bool done = (body(), true);
  };
  std::vector<std::pair<Around, Around>> pairs = {
      {lock, lock}, {write, read}, {read, write}, {write, write}, {call_once, call_once}};
  if (!internal::kThreadSanitizer) pairs.emplace_back(initialise, initialise);
  OnOneCpuVp([&] {
    for (const auto& pair : pairs) {
      const Party holder(Where::kNeighbour,
                         [&] { pair.first([] { Sleep(absl::Milliseconds(1)); }); });
      flockfile(stderr);
      pair.second([] {});
      funlockfile(stderr);
      EXPECT_TRUE(holder.ended());
    }
  });
}

TEST(MutexDeathTest, AForkHandlerMayWaitForANeighbourWhileAnotherThreadForks) {
  static std::mutex mutex;
  const auto test = [] {
    alarm(30);
    pthread_atfork([] { mutex.lock(); }, [] { mutex.unlock(); }, [] { mutex.unlock(); });
    OnOneCpuVp([] {
      const auto fork_once = [] { EXPECT_TRUE(InChild([] { return true; })); };
      mutex.lock();
      const Party first(Where::kNeighbour, fork_once), second(Where::kNeighbour, fork_once);
      mutex.unlock();
    });
    _exit(testing::Test::HasFailure() ? 1 : 0);
  };
  GTEST_FLAG_SET(death_test_style, "threadsafe");  // A new process, where no runtime has started.
  EXPECT_EXIT(test(), testing::ExitedWithCode(0), "");
}

// Whether the caller is suspended in `take`, while a kernel thread holds `mutex`.
template <typename Mutex>
bool IsSuspendedFor(Mutex& mutex, const Body& take) {
  Event asked;
  std::atomic<bool> suspended{false};
  const Party holder(Where::kKernelThread, [&, cpu_vp = gettid()] {
    const std::lock_guard lock(mutex);
    asked.Wait();
    while (!suspended && !WaitsOnFutex(cpu_vp)) sched_yield();
  });
  const auto neighbour = Spawn([&] { suspended = true; });
  asked.Set();
  take();
  mutex.unlock();
  return suspended;
}

TEST(MutexOnOneCpuVpTest, UnderAKernelLockAWaitForAnotherKernelThreadBlocks) {
  OnOneCpuVp([] {
    std::mutex mutex;
    EXPECT_FALSE(IsSuspendedFor(mutex, [&] {
      flockfile(stderr);
      mutex.lock();
      funlockfile(stderr);
    }));
  });
}

TEST(MutexOnOneCpuVpTest, AWaitForOneOfTheRuntimesBlocks) {
  OnOneCpuVp([] {
    internal::KernelMutex mutex;
    EXPECT_FALSE(IsSuspendedFor(mutex, [&] { mutex.lock(); }));
  });
}

TEST(LibcsMutexTest, ItsHolderIsNotSuspended) {
  const std::pair<int (*)(pthread_mutexattr_t*, int), int> kinds[] = {
      {pthread_mutexattr_setpshared, PTHREAD_PROCESS_SHARED},
      {pthread_mutexattr_setrobust, PTHREAD_MUTEX_ROBUST},
      {pthread_mutexattr_setprotocol, PTHREAD_PRIO_INHERIT}};
  OnOneCpuVp([&] {
    for (const auto& [set, value] : kinds) {
      pthread_mutex_t mutex;
      Initialise(&mutex, set, value);
      ASSERT_EQ(pthread_mutex_lock(&mutex), 0);
      EXPECT_FALSE(Switches([&] {
        Nap();
        EXPECT_EQ(pthread_mutex_unlock(&mutex), 0);
      }));
      EXPECT_TRUE(Switches(Nap));
    }
  });
}

TEST(LibcsMutexTest, ARobustOneReportsTheDeathOfAnotherProcess) {
  void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
  auto* const mutex = static_cast<pthread_mutex_t*>(page);
  Initialise(
      mutex,
      [](pthread_mutexattr_t* options, int robust) {
        pthread_mutexattr_setpshared(options, PTHREAD_PROCESS_SHARED);
        return pthread_mutexattr_setrobust(options, robust);
      },
      PTHREAD_MUTEX_ROBUST);
  OnOneCpuVp([&] {
    EXPECT_TRUE(InChild([&] { return pthread_mutex_lock(mutex) == 0; }));
    EXPECT_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
    EXPECT_EQ(pthread_mutex_consistent(mutex), 0);
    EXPECT_EQ(pthread_mutex_unlock(mutex), 0);
  });
  munmap(page, 1);
}

}  // namespace
}  // namespace uk::test
