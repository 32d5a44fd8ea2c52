#include <gtest/gtest.h>

#include <cstdint>
#include <stdexcept>
#include <thread>
#include <vector>

#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/internal/simulator.h"
#include "uk/sync/once.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/wait_group.h"

namespace uk {
namespace {

using enum WaitStatus;

TEST(Event, StaysSetUntilReset) {
  Event event;
  EXPECT_EQ(event.Wait(Deadline::Past()), kTimedOut);
  const std::jthread setter([&] { event.Set(); });
  EXPECT_EQ(event.Wait(), kOk);
  EXPECT_EQ(event.Wait(Deadline::Past()), kOk);
  event.Reset();
  EXPECT_FALSE(event.is_set());
  EXPECT_EQ(event.Wait(absl::Microseconds(100)), kTimedOut);
}

TEST(Semaphore, GivesOutExactlyItsPermits) {
  Semaphore semaphore(1);
  semaphore.Release(2);
  semaphore.Release(0);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
  EXPECT_EQ(semaphore.Acquire(absl::Microseconds(100)), kTimedOut);
  const std::jthread releaser([&] { semaphore.Release(); });
  EXPECT_EQ(semaphore.Acquire(), kOk);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kTimedOut);
}

TEST(WaitGroup, WaitsForEveryTaskAndCanBeReused) {
  WaitGroup group;
  EXPECT_EQ(group.Wait(), kOk);
  for (int round = 1; round <= 2; ++round) {
    std::vector<int> results(3);
    std::vector<std::jthread> tasks;
    group.Add(results.size());
    EXPECT_EQ(group.Wait(absl::Microseconds(100)), kTimedOut);
    for (int& result : results) {
      tasks.emplace_back([&] {
        result = round;
        group.Done();
      });
    }
    EXPECT_EQ(group.Wait(), kOk);
    EXPECT_EQ(results, std::vector(3, round));
  }
}

TEST(Once, TriesAgainAfterAThrowAndNeverAfterASuccess) {
  Once once;
  int runs = 0;
  EXPECT_THROW(once.Call([] { throw std::runtime_error("first"); }), std::runtime_error);
  once.Call([&] { ++runs; });
  once.Call([&] { ++runs; });
  EXPECT_EQ(runs, 1);
}

// So that a cancelled loop ends even if it never has to wait.
TEST(Cancellation, StopsOperationsThatWouldNotBlockAndTakesNothing) {
  Event event;
  Semaphore semaphore(1);
  Channel<int> channel(2);
  event.Set();
  channel.Send(1);
  for (const WaitStatus expected : {kCancelled, kTimedOut}) {
    CancelScope scope(expected == kTimedOut ? Deadline::Past() : Deadline::Never());
    if (expected == kCancelled) scope.Cancel();
    int value = 0;
    EXPECT_EQ(event.Wait(), expected);
    EXPECT_EQ(semaphore.Acquire(), expected);
    EXPECT_EQ(WaitGroup().Wait(), expected);
    EXPECT_EQ(channel.Send(2), expected);
    EXPECT_EQ(channel.Receive(value), expected);
    EXPECT_EQ(Select({Receiving(channel, value)}).status, expected);
    EXPECT_TRUE(channel.begin() == channel.end());
  }
  EXPECT_EQ(channel.size(), 1);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
}

TEST(Simulation, DecidesWhatSelectChooses) {
  struct Scripted final : internal::Simulator {
    std::int64_t NowNanoseconds() const override { return 0; }
    void Reschedule() override { ++points; }
    std::uint64_t Random() override { return number; }
    std::uint64_t number = 0;
    int points = 0;
  } simulator;
  Channel<int> a(100), b(100);
  internal::SetCurrentSimulator(&simulator);
  for (simulator.number = 0; simulator.number < 2; ++simulator.number) {
    for (int i = 0; i < 20; ++i) Select({Sending(a, i), Sending(b, i)});
    EXPECT_EQ(a.size(), 20 * simulator.number);
    EXPECT_EQ(b.size(), 20);
  }
  internal::SetCurrentSimulator(nullptr);
  EXPECT_EQ(simulator.points, 40);
}

TEST(CoordinationDeathTest, WrongUseIsNamed) {
  Once once;
  EXPECT_DEATH(once.Call([&] { once.Call([] {}); }), "from its own routine");
  EXPECT_DEATH(WaitGroup().Done(), "no task left");
  EXPECT_DEATH(WaitGroup(1).Add(-1), "negative or huge");
  EXPECT_DEATH(Semaphore().Release(-1), "negative or huge");
  EXPECT_DEATH(WaitGroup(-1), "number of tasks is negative");
  EXPECT_DEATH(Semaphore(-1), "number of permits is negative");
  EXPECT_DEATH(Channel<int>(-1), "capacity is negative");
}

}  // namespace
}  // namespace uk
