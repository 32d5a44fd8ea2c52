// Many threads at once, which race with each other and with kernel threads.

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <random>
#include <thread>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using StressTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(StressTest);

TEST_P(StressTest, ThreadsTakeTurnsByConditionAndByChannel) {
  Run([] {
    const int rounds = Scaled(2'000);
    Mutex mutex;
    ConditionVariable changed;
    int turn = 0;
    RunThreads(4, {}, [&](int self) {
      for (int i = 0; i < rounds; ++i) {
        std::unique_lock lock(mutex);
        changed.Wait(lock, [&] { return turn % 4 == self; });
        ++turn;
        changed.NotifyAll();
      }
    });
    EXPECT_EQ(turn, 4 * rounds);

    Channel<int> numbers;
    JoinHandle<int> sum = *Spawn([&] {
      int total = 0;
      for (const int number : numbers) total += number;
      return total;
    });
    for (int i = 1; i <= rounds; ++i) numbers.Send(i);
    numbers.Close();
    EXPECT_EQ(sum.Join(), rounds * (rounds + 1) / 2);
  });
}

int CountLeaves(int depth, Placement placement) {
  if (depth == 0) return 1;
  std::array<JoinHandle<int>, 10> children;
  for (auto& child : children) {
    child = *Spawn({.placement = placement}, [=] { return CountLeaves(depth - 1, placement); });
  }
  int leaves = 0;
  for (auto& child : children) leaves += child.Join();
  return leaves;
}

TEST_P(StressTest, TreeOfThreadsSumsUpward) {
  Run([] {
    for (const Placement placement : {Placement::kLocal, Placement::kRoundRobin}) {
      EXPECT_EQ(CountLeaves(kSanitized ? 2 : 4, placement), kSanitized ? 100 : 10'000);
    }
  });
}

TEST_P(StressTest, HundredThousandThreadsAreCreatedAndWokenWithoutYielding) {
  const int count = StacksThatFit(Scaled(100'000) / (kSanitized ? 10 : 1));
  options.stack_size = kSanitized ? kDefaultStackSize : 2 * kMinStackSize;
  std::atomic<int> woken = 0;
  Event broadcast;
  WaitGroup waiting(count);
  Run([&] {
    for (int i = 0; i < count; ++i) {
      const auto thread = SpawnDetached([&] {
        waiting.Done();
        if (broadcast.Wait() == WaitStatus::kOk) ++woken;
      });
      ASSERT_TRUE(thread.ok()) << thread.status();
    }
    waiting.Wait();
    broadcast.Set();
  });
  EXPECT_EQ(woken, count);
}

// Threads that do random things to themselves and to each other.
class Mixture {
 public:
  static constexpr int kAtOnce = 24;

  void RunOne(int place, unsigned seed) {
    std::minstd_rand random(seed);
    std::atomic<bool> running = true;
    int steps = 0;  // Not atomic: TSan checks that each hand-over orders the thread's own memory.
    local_->action = [this] {
      const CancelScope cleanup(CancelScope::Shielded{});
      WaitStatus status = WaitStatus::kInterrupted;  // A shield does not keep signals out.
      while (status == WaitStatus::kInterrupted) status = Sleep(absl::Microseconds(5));
      EXPECT_EQ(status, WaitStatus::kOk);
      const LockGuard lock(mutex_);
      ++ended;
    };
    Publish(place);
    for (unsigned left = random() % 30; left > 0; --left) {
      const int step = ++steps;
      running = false;
      Step(random);
      ASSERT_FALSE(running.exchange(true));
      ASSERT_EQ(steps, step);
    }
  }

  int ended = 0;
  std::atomic<int> in_transit = 0;

 private:
  void Publish(int place) {
    const LockGuard lock(mutex_);
    threads_[place] = CurrentThread();
  }

  ThreadRef Pick(std::minstd_rand& random) {
    const LockGuard lock(mutex_);
    if (random() % 4 == 0) Yield();
    return threads_[random() % kAtOnce];
  }

  void Step(std::minstd_rand& random) {
    const absl::Duration timeout = absl::Microseconds(random() % 50);
    int value = 0;
    switch (random() % 8) {
      case 0:
        Sleep(timeout);
        break;
      case 1:
        if (channel_.Send(1, timeout) == WaitStatus::kOk) ++in_transit;
        break;
      case 2:
        if (channel_.Receive(value, timeout) == WaitStatus::kOk) --in_transit;
        break;
      case 3:
        if (random() % 8 == 0) Pick(random).Cancel();
        break;
      case 4:
        Pick(random).Signal(1).IgnoreError();
        TakeSignal();
        break;
      case 5: {
        JoinHandle<> child = *Spawn({.placement = Placement::kLocal, .migrate = true}, Yield);
        if (child.Wait(timeout / 10) != WaitStatus::kOk) child.Detach();
        break;
      }
      default:
        Yield();
    }
  }

  Mutex mutex_;
  std::array<ThreadRef, kAtOnce> threads_;
  Channel<int> channel_;
  ThreadLocal<OnDestruction> local_;
};

TEST_P(StressTest, EachThreadRunsInOnePlaceAndEndsOnceWhateverHappensToIt) {
  const int each = Scaled(400);
  Mixture mixture;
  Run([&] {
    RunThreads(Mixture::kAtOnce, {}, [&](int place) {
      for (int i = 0; i < each; ++i) {
        const ThreadOptions how = {
            .placement = i % 2 == 0 ? Placement::kLocal : Placement::kRoundRobin,
            .migrate = i % 3 != 0};
        Spawn(how, [&] { mixture.RunOne(place, 1 + place * each + i); })->Join();
      }
    });
  });
  EXPECT_EQ(mixture.ended, Mixture::kAtOnce * each);
  EXPECT_EQ(mixture.in_transit, 0);
}

// Such a join takes no lock, while the canceller does.
TEST_P(StressTest, JoinOnOneCpuVpRacesWithCancelFromAKernelThread) {
  Channel<ThreadRef> targets(8);
  std::thread canceller([&] {
    for (const ThreadRef target : targets) target.Cancel();
  });
  Run([&] {
    for (int i = 0; i < Scaled(20'000); ++i) {
      const Deadline deadline = i % 16 == 0 ? Deadline::Never() : Deadline::Past();
      JoinHandle<WaitStatus> thread = *Spawn({.cpu_vp = 0}, [=] { return Sleep(deadline); });
      EXPECT_EQ(targets.Send(thread.ref()), WaitStatus::kOk);
      EXPECT_TRUE(thread.Join() == WaitStatus::kCancelled || !deadline.is_never());
    }
  });
  targets.Close();
  canceller.join();
}

}  // namespace
}  // namespace uk::test
