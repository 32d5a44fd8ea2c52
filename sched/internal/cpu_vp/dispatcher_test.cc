// When a cpu_vp's threads run: the order of a round, and fairness.

#include <algorithm>
#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <string>
#include <thread>
#include <vector>

#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_group.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/interface.h"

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

// How often the caller makes `call`, up to `most`, before a new thread of its cpu_vp has had a
// turn.
int CallsBeforeANeighbourRuns(const std::function<void()>& call, int most) {
  bool ran = false;
  const JoinHandle<> neighbour = *Spawn({.cpu_vp = 0}, [&] { ran = true; });
  int calls = 0;
  for (; !ran && calls < most; ++calls) call();
  return calls;
}

TEST_P(DispatcherTest, CallsThatCouldWaitButNeedNotSpendTheBudget) {
  constexpr int kMost = 2 * internal::kBudget;
  options.max_threads = 10 * kMost;
  Run([] {
    std::vector<JoinHandle<>> ended(kMost + 1);
    for (JoinHandle<>& thread : ended) thread = *Spawn([] {});
    for (JoinHandle<>& thread : ended) thread.Wait();
    Event set;
    set.Set();
    const std::map<std::string, std::function<void()>> calls = {
        {"event", [&] { set.Wait(); }},
        {"group", [] { EXPECT_TRUE(ThreadGroup().Join().ok()); }},
        {"join", [&] { ended.pop_back(); }},
        {"spawn", [] { EXPECT_TRUE(SpawnDetached({.cpu_vp = 0}, [] {}).ok()); }},
        {"wait for the end", [&] { ended.front().Wait(); }},
    };
    for (const auto& [name, call] : calls) {
      // A sleep always suspends, which renews the budget. Creating the neighbour spends one unit.
      Sleep(absl::Microseconds(1));
      EXPECT_EQ(CallsBeforeANeighbourRuns(call, kMost), internal::kBudget) << name;
    }
  });
}

TEST_P(DispatcherTest, FailedTriesGiveWayButOnlyAfterThousands) {
  Run([] {
    constexpr int kMost = 50'000'000;  // Far more than fit in a time slice.
    Event never;
    const int tries = CallsBeforeANeighbourRuns([&] { never.Wait(Deadline::Past()); }, kMost);
    EXPECT_GE(tries, 4096);
    EXPECT_LT(tries, kMost);
  });
}

// Returns the most threads that were alive when one of the leaves ran.
std::uint64_t GrowTree(int depth) {
  if (depth == 0) return Scheduler::Current()->stats().threads;
  std::array<JoinHandle<std::uint64_t>, 10> children;
  for (auto& child : children) child = *Spawn([depth] { return GrowTree(depth - 1); });
  std::uint64_t most = 0;
  for (auto& child : children) most = std::max(most, child.Join());
  return most;
}

TEST(StartQueueTest, ATreeOfThreadsRunsNearlyDepthFirst) {
  RunOn({.cpu_vps = 1}, [] { EXPECT_LT(GrowTree(3), 250U) << "of 1,111 threads"; });
}

}  // namespace
}  // namespace uk::test
