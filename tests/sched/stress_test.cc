// Many threads and many schedulers: races, resources, and the life of the process.

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "absl/strings/match.h"
#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using StressTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(StressTest);

struct Memory {
  std::size_t mapped = 0;
  std::size_t resident = 0;
};

Memory ProcessMemory() {
  Memory pages;
  std::ifstream("/proc/self/statm") >> pages.mapped >> pages.resident;
  return {pages.mapped * getpagesize(), pages.resident * getpagesize()};
}

std::ptrdiff_t CountEntries(const char* folder) {
  return std::distance(std::filesystem::directory_iterator(folder), {});
}

// The submitter follows each round at once, after a delay that sweeps the dispatcher's way into the
// kernel. Nothing has a timer, so a lost wake-up hangs the test.
TEST_P(StressTest, WorkThatComesAsTheLastCpuVpFallsAsleepIsRun) {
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

TEST_P(StressTest, HundredThousandThreadsAreCreatedAndWokenWithoutYielding) {
  int count = Scaled(100'000);
  if (kSanitized) count /= 10;
  if (StackPool::Create({}).value()->guard() == StackGuard::kMprotect)
    count = std::min(count, 25'000);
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

TEST_P(StressTest, ThreadsThatEndOnAnotherCpuVpLeaveThePoolBounded) {
  Run([&] {
    const std::size_t before = ProcessMemory().resident;
    const int batches = Scaled(cpu_vps() == 2 ? 10'000 : 1'000) / (kSanitized ? 10 : 1);
    for (int batch = 0; batch < batches; ++batch) {
      WaitGroup ended(100);
      for (int i = 0; i < 100; ++i) {
        ASSERT_TRUE(SpawnDetached({.cpu_vp = cpu_vps() - 1}, [&] { ended.Done(); }).ok());
      }
      ended.Wait();
    }
    EXPECT_LE(scheduler().stats().stacks.mapped, 512U);
    EXPECT_TRUE(kSanitized || ProcessMemory().resident < before + (8 << 20));
  });
}

[[gnu::noinline]] void WaitDeepInTheStack(WaitGroup& everyone) {
  std::array<volatile char, 200 << 10> block;
  for (std::size_t i = 0; i < block.size(); i += 1024) block[i] = 1;
  everyone.Done();
  everyone.Wait();
}

TEST_P(StressTest, MemoryFallsBackAfterABurstOfDeepStacks) {
  if (kSanitized) GTEST_SKIP() << "a sanitizer keeps its shadow of the stacks";
  Run([] {
    constexpr int kCount = 500;
    const std::size_t before = ProcessMemory().resident;
    WaitGroup everyone(kCount);
    std::atomic<bool> measured = false;
    RunThreads(kCount, {}, [&](int /*self*/) {
      if (measured.exchange(true)) return WaitDeepInTheStack(everyone);
      while (ProcessMemory().resident < before + (90 << 20)) Sleep(absl::Milliseconds(1));
      everyone.Done();
    });
    const Deadline patience = absl::Seconds(20);
    while (ProcessMemory().resident > before + (30 << 20)) {
      ASSERT_FALSE(patience.HasPassed());
      Sleep(absl::Milliseconds(300));
    }
  });
}

TEST_P(StressTest, CreatorLearnsWhyThereIsNoStackAndMayTryAgain) {
  if (kSanitized) GTEST_SKIP() << "a sanitizer cannot work under an address-space limit";
  Run([] {
    Event release;
    std::vector<JoinHandle<WaitStatus>> threads;
    threads.reserve(10'000);
    const auto body = [&] { return release.Wait(); };
    rlimit usual{};
    ASSERT_EQ(getrlimit(RLIMIT_AS, &usual), 0);
    const rlimit tight{ProcessMemory().mapped + (100 << 20), usual.rlim_max};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &tight), 0);
    absl::Status status;
    while (status.ok() && threads.size() < threads.capacity()) {
      auto thread = Spawn({.cpu_vp = 0}, body);
      status = thread.status();
      if (thread.ok()) threads.push_back(*std::move(thread));
    }
    ASSERT_EQ(setrlimit(RLIMIT_AS, &usual), 0);
    EXPECT_TRUE(absl::IsResourceExhausted(status));
    EXPECT_TRUE(absl::StrContains(status.message(), "mmap: Cannot allocate memory")) << status;
    release.Set();
    EXPECT_EQ(Spawn(body)->Join(), WaitStatus::kOk);
  });
}

TEST_P(StressTest, AWokenThreadWaitsUntilThereIsAStack) {
  if (kSanitized) GTEST_SKIP() << "a sanitizer cannot work under an address-space limit";
  Run([] {
    // Larger than any cache holds, so that all come from one pool.
    const ThreadOptions options{.cpu_vp = 0, .stack_size = 4 * kDefaultStackSize};
    auto rester = Spawn(options, [](WaitStatus woken) -> Turn<WaitStatus> {
      if (woken != WaitStatus::kOk) return woken;
      return RestUntil(Deadline::Never());
    });
    Yield();
    Event release;
    std::vector<JoinHandle<WaitStatus>> hoarders;
    hoarders.reserve(10'000);
    rlimit usual{};
    ASSERT_EQ(getrlimit(RLIMIT_AS, &usual), 0);
    const rlimit tight{ProcessMemory().mapped + (100 << 20), usual.rlim_max};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &tight), 0);
    for (absl::StatusOr<JoinHandle<WaitStatus>> hoarder;
         (hoarder = Spawn(options, [&] { return release.Wait(); })).ok();) {
      hoarders.push_back(*std::move(hoarder));
    }
    rester->Cancel();
    EXPECT_EQ(rester->Wait(absl::Milliseconds(20)), WaitStatus::kTimedOut);
    hoarders.back().Cancel();
    EXPECT_EQ(rester->Join(), WaitStatus::kCancelled);
    ASSERT_EQ(setrlimit(RLIMIT_AS, &usual), 0);
    release.Set();
  });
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

TEST_P(StressTest, StartingAndStoppingLeavesNoKernelThreadOrDescriptor) {
  Run([] {});  // A sanitizer starts a thread of its own with the first.
  const std::ptrdiff_t kernel_threads = CountEntries("/proc/self/task");
  const std::ptrdiff_t descriptors = CountEntries("/proc/self/fd");
  for (int i = 0; i < Scaled(cpu_vps() == 8 ? 200 : 1'000); ++i) {
    Run([] { SpawnDetached([] { Offload([] {}); }).IgnoreError(); });
  }
  // A thread that has been joined stays listed for a moment.
  ComputeUntil([&] { return CountEntries("/proc/self/task") <= kernel_threads; });
  EXPECT_EQ(CountEntries("/proc/self/fd"), descriptors);
}

TEST_P(StressTest, TwoSchedulersTalkAndOneMayStopUnderTheOthersWake) {
  Run([&] {
    for (int i = 0; i < Scaled(200); ++i) {
      Channel<int> numbers;
      const std::unique_ptr<Scheduler> other = *Scheduler::Start({.cpu_vps = 2});
      const JoinHandle<> sender = *Spawn([&] { numbers.Send(i); });
      const absl::Status status = other->Run([&] {
        EXPECT_EQ(Scheduler::Current(), other.get());
        int number = -1;
        numbers.Receive(number);
        EXPECT_EQ(number, i);
      });
      EXPECT_TRUE(status.ok());
    }
  });
}

TEST_P(StressTest, CreationThatRacesWithShutdownEitherRunsOrFails) {
  for (int i = 0; i < Scaled(200); ++i) {
    const std::unique_ptr<Scheduler> stopping = *Scheduler::Start({.cpu_vps = cpu_vps()});
    std::atomic<int> ran = 0;
    int created = 0;
    std::thread creator([&] {
      while (created < 20 && stopping->SpawnDetached([&] { ++ran; }).ok()) ++created;
    });
    ComputeUntil([&] { return ran >= i % 3; });
    EXPECT_TRUE(stopping->Shutdown().ok());
    creator.join();
    EXPECT_EQ(ran, created);
  }
}

// Keeps the cpu_vps busy with creating, sleeping and waking until it is cancelled.
void Churn() {
  while (Sleep(absl::Microseconds(20)) == WaitStatus::kOk) Spawn(Yield)->Join();
}

int ExitCodeOf(pid_t child) {
  int status = 0;
  Offload([&] { waitpid(child, &status, 0); });
  return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

int ActAsForkedChild(Scheduler& parents, ThreadRef parents_thread) {
  if (CurrentCpuVp() != -1 || Spawn([] {}).ok()) return 1;
  if (!absl::IsFailedPrecondition(parents.Spawn([] {}).status())) return 2;
  if (!absl::IsFailedPrecondition(parents.Shutdown())) return 3;
  if (!absl::IsFailedPrecondition(parents.CreateSet({0}).status())) return 4;
  if (parents.stats().threads != 0) return 5;
  parents_thread.Cancel();
  if (parents_thread.Signal(1).ok()) return 6;
  const auto fresh = [] { RunThreads(4, {}, [](int /*self*/) { Sleep(absl::Microseconds(10)); }); };
  return RunOn({.cpu_vps = 2}, fresh).ok() ? 0 : 7;
}

TEST_P(StressTest, ForkedChildGetsErrorsOrAFreshSchedulerAndTheParentGoesOn) {
  Run([&] {
    std::array<JoinHandle<>, 8> load;
    for (auto& thread : load) thread = *Spawn(Churn);
    const auto fork_child = [&](bool then_exec) {
      const pid_t child = fork();
      if (child != 0) return child;
      if (then_exec) execl("/bin/true", "true", nullptr);
      _exit(ActAsForkedChild(scheduler(), load[0].ref()));
    };
    for (int i = 0; i < Scaled(100); ++i) {
      // A sanitizer's own locks and threads do not survive a fork.
      const bool then_exec = kSanitized || i % 5 == 0;
      const pid_t child =
          i % 2 == 0 ? fork_child(then_exec) : Offload([&] { return fork_child(then_exec); });
      EXPECT_EQ(ExitCodeOf(child), 0);
    }
    for (auto& thread : load) thread.Cancel();
  });
}

TEST(ProcessDeathTest, ExitWhileThreadsRunEndsWithItsCode) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto exit_from = [](const std::function<void(Scheduler&)>& exiting) {
    static const std::unique_ptr<Scheduler> global = *Scheduler::Start({.cpu_vps = 2});
    for (int i = 0; i < 8; ++i) global->SpawnDetached(Churn).IgnoreError();
    Sleep(absl::Milliseconds(2));
    exiting(*global);
  };
  EXPECT_EXIT(exit_from([](Scheduler& on) { on.Spawn([] { std::exit(3); })->Join(); }),
              testing::ExitedWithCode(3), "");
  EXPECT_EXIT(exit_from([](Scheduler& /*on*/) { std::exit(4); }), testing::ExitedWithCode(4), "");
}

}  // namespace
}  // namespace uk::test
