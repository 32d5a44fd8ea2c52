// A dispatcher with nothing to run sleeps, and misses no work that comes.

#include <atomic>
#include <cstdint>
#include <ctime>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/semaphore.h"

namespace uk::test {
namespace {

using IdleTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(IdleTest);

TEST_P(IdleTest, IdleCpuVpsNeitherRunNorWakeUp) {
  Run([&] {
    RunThreads(cpu_vps(), {}, [](int /*self*/) { Yield(); });
    const JoinHandle<WaitStatus> sleeper = *Spawn([] { return Sleep(absl::Hours(1)); });
    Sleep(absl::Milliseconds(20));
    const std::uint64_t sleeps = Total(scheduler(), &CpuVpStats::sleeps);
    const std::clock_t cpu = std::clock();
    Sleep(absl::Milliseconds(cpu_vps() == 2 ? 2'000 : 200));
    EXPECT_LT(std::clock() - cpu, CLOCKS_PER_SEC / 20);
    // A cpu_vp that the machine has kept waiting may only now begin its first sleep.
    EXPECT_LE(Total(scheduler(), &CpuVpStats::sleeps) - sleeps, 2U * cpu_vps());
    sleeper.Cancel();
  });
}

// Busy-waits, and reads the clock only when that has gone on for long. False if it gave up.
bool AwaitCount(const std::atomic<int>& count, int wanted) {
  internal::Backoff backoff;
  for (int i = 0; i < 1000 && count != wanted; ++i) backoff.Wait();
  if (count == wanted) return true;
  for (const Deadline give_up = absl::Seconds(20); count != wanted; backoff.Wait()) {
    if (give_up.HasPassed()) return false;
  }
  return true;
}

// The submitter follows each round at once, after a delay that sweeps the dispatcher's way into the
// kernel. Nothing has a timer, so after a lost wake-up the work would never run.
TEST_P(IdleTest, WorkThatComesAsTheLastCpuVpFallsAsleepIsRun) {
  const int rounds = Scaled(cpu_vps() == 1 ? 900'000 : 50'000);
  std::atomic<int> done = 0;
  Semaphore work(0);
  const JoinHandle<> worker = *scheduler().Spawn([&] {
    while (work.Acquire() == WaitStatus::kOk) ++done;
  });
  for (int round = 1; round <= rounds; ++round) {
    for (int i = 0; i < round % 17; ++i) arch::Pause();
    if (round % 2 == 0) {
      work.Release();
    } else {
      EXPECT_TRUE(scheduler().SpawnDetached([&] { ++done; }).ok());
    }
    if (!AwaitCount(done, round)) {
      ADD_FAILURE() << "the wake-up of round " << round << " was lost";
      // Wakes them all, so that the worker can be joined.
      for (int i = 0; i < cpu_vps(); ++i) scheduler().Spawn({.cpu_vp = i}, [] {})->Join();
      break;
    }
  }
  worker.Cancel();
  EXPECT_GT(Total(scheduler(), &CpuVpStats::sleeps), 0U);
}

}  // namespace
}  // namespace uk::test
