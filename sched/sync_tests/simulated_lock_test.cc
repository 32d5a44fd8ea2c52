// The locks on a virtual clock. A wake-up that is lost shows as a deadlock, with its seed.

#include <gtest/gtest.h>

#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sched/testing/seeds.h"
#include "uk/sched/this_thread.h"
#include "uk/sync/testing/lock_pairs.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {
namespace {

constexpr int kThreads = 5;

// Those that migrate have another home than the rest.
template <typename Body>
void OnTwoHomes(const Body& body) {
  std::vector<JoinHandle<>> threads(kThreads);
  for (int i = 0; i < kThreads; ++i)
    threads[i] = *Spawn({.migrate = i % 2 == 0}, [&, i] { body(i); });
}

// The first `readers` threads share the lock.
void Compete(const LockPair& write, const LockPair& read, int readers) {
  int writing = 0, reading = 0;
  OnTwoHomes([&](int thread) {
    const LockPair& pair = thread < readers ? read : write;
    int& inside = thread < readers ? reading : writing;
    for (int round = 0; round < 4; ++round) {
      const bool timed = (thread + round) % 3 == 0;
      if (!pair.lock(timed ? absl::Microseconds(700 * round) : Deadline::Never())) continue;
      ++inside;
      Yield();
      EXPECT_TRUE(writing == 0 || (writing == 1 && reading == 0));
      --inside;
      pair.unlock();
    }
  });
}

// Steps take so long that offers lapse, and waiters give up while one stands.
TEST(SimulatedLockTest, SlowThreadsExcludeEachOtherAndAllFinish) {
  const auto compete = [] {
    Mutex mutex;
    Compete(Exclusive(mutex), {}, 0);
    SharedMutex shared;
    for (int readers = 0; readers < kThreads; ++readers) {
      Compete(Exclusive(shared), Shared(shared), readers);
    }
  };
  for (const int step : {100, 500, 2000}) {
    SimulateSeeds(compete, Scaled(300), {.max_step_time = absl::Microseconds(step)});
  }
}

TEST(SimulatedLockTest, NoTimePassesBetweenOneHolderAndTheNext) {
  const auto take_turns = [](const LockPair& first, const LockPair& others) {
    constexpr int kRounds = 3;
    constexpr absl::Duration kHold = absl::Microseconds(700);
    const Deadline start = Deadline::Now();
    OnTwoHomes([&](int thread) {
      const LockPair& pair = thread == 0 ? first : others;
      for (int round = 0; round < kRounds; ++round) {
        pair.lock(Deadline::Never());
        Sleep(kHold);
        pair.unlock();
      }
    });
    EXPECT_EQ(Deadline::Now() - start, kThreads * kRounds * kHold);
  };
  SimulateSeeds(
      [&] {
        Mutex mutex;
        take_turns(Exclusive(mutex), Exclusive(mutex));
        SharedMutex shared;
        take_turns(Shared(shared), Exclusive(shared));
      },
      Scaled(300));
}

}  // namespace
}  // namespace uk::test
