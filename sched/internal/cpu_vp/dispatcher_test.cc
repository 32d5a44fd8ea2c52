// When a cpu_vp's threads run: the order of a round, fairness, and the dispatcher's sleep.

#include <array>
#include <atomic>
#include <ctime>
#include <string>
#include <thread>
#include <vector>

#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/semaphore.h"

namespace uk::test {
namespace {

using DispatcherTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(DispatcherTest);

TEST_P(DispatcherTest, YieldRunsEveryOtherThreadOfTheCpuVpOnce) {
  std::string order;
  Run([&] {
    RunThreads(3, {.cpu_vp = 0}, [&](int self) {
      for (int i = 0; i < 3; ++i) {
        order += static_cast<char>('a' + self);
        Yield();
      }
    });
  });
  EXPECT_EQ(order, "abcabcabc");
}

TEST_P(DispatcherTest, NewThreadsRunFirstThenArrivalsThenThoseAlreadyThere) {
  std::string order;
  Run([&] {
    std::array<Event, 2> wake;
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < 2; ++i) {
      threads.push_back(*Spawn({.cpu_vp = 0}, [&, i] {
        wake[i].Wait();
        order += "arrived" + std::to_string(i) + " ";
      }));
    }
    Yield();
    for (int i = 0; i < 2; ++i) {
      std::thread([&] { wake[i].Set(); }).join();
      threads.push_back(
          *Spawn({.cpu_vp = 0}, [&, i] { order += "new" + std::to_string(i) + " "; }));
    }
    Yield();
    order += "old";
  });
  EXPECT_EQ(order, "new0 new1 arrived0 arrived1 old");
}

// Everything here is on cpu_vp 0, and the busy threads end only once the others have been served.
TEST_P(DispatcherTest, BusyThreadsStarveNoSleeperArrivalOrRemoteSubmission) {
  const std::array<std::function<void(const std::atomic<bool>&)>, 4> loads = {
      [](const auto& done) {
        while (!done) Yield();
      },
      [](const auto& done) {
        Channel<int> ball;
        const JoinHandle<> partner = *Spawn([&] {
          for (const int hit : ball) EXPECT_EQ(hit, 1);
        });
        while (!done) ball.Send(1);
        ball.Close();
      },
      [](const auto& done) {
        while (!done) Spawn([] {})->Join();
      },
      [](const auto& done) {
        Event ended;
        std::function<void()> relay = [&] {
          done ? ended.Set() : SpawnDetached(std::ref(relay)).IgnoreError();
        };
        relay();
        ended.Wait();
      }};
  for (const auto& load : loads) {
    Run([&] {
      CpuVpSet* set = *scheduler().CreateSet({0});
      std::atomic<bool> done = false;
      const JoinHandle<> busy = *Spawn({.set = set}, [&] { load(done); });
      EXPECT_EQ(Sleep(absl::Milliseconds(2)), WaitStatus::kOk);
      EXPECT_EQ(Offload([&] { return Spawn({.set = set}, CurrentCpuVp)->Join(); }), 0);
      done = true;
    });
  }
}

TEST_P(DispatcherTest, IdleCpuVpsNeitherRunNorWakeUp) {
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

// The submitter follows each round at once, after a delay that sweeps the dispatcher's way into the
// kernel. Nothing has a timer, so a lost wake-up hangs the test.
TEST_P(DispatcherTest, WorkThatComesAsTheLastCpuVpFallsAsleepIsRun) {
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
    for (internal::Backoff backoff; done != round;) backoff.Wait();
  }
  worker.Cancel();
  EXPECT_GT(Total(scheduler(), &CpuVpStats::sleeps), 0U);
}

}  // namespace
}  // namespace uk::test
