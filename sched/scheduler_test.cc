// A scheduler's options, counters, start and stop, and what becomes of it at fork and exit.

#include "uk/sched/scheduler.h"

#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <memory>
#include <thread>
#include <vector>

#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/offload.h"
#include "uk/sched/testing/expect_error.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"

static std::atomic<int> affinity_changes = 0;

extern "C" int sched_setaffinity(pid_t thread, std::size_t size, const cpu_set_t* cpus) noexcept {
  ++affinity_changes;
  return static_cast<int>(syscall(SYS_sched_setaffinity, thread, size, cpus));
}

namespace uk::test {
namespace {

// The example in sched/README.md.
absl::Status Main() {
  absl::StatusOr<uk::JoinHandle<int>> worker = uk::Spawn({.name = "worker"}, [] {
    uk::Sleep(absl::Milliseconds(1));  // Suspends only this thread.
    return 6 * 7;
  });
  if (!worker.ok()) return worker.status();
  return worker->Join() == 42 ? absl::OkStatus() : absl::InternalError("wrong answer");
}

absl::Status RunOnTwoCpuVps() {
  absl::StatusOr<std::unique_ptr<uk::Scheduler>> scheduler = uk::Scheduler::Start({.cpu_vps = 2});
  if (!scheduler.ok()) return scheduler.status();
  return (*scheduler)->Run(Main);  // Returns once every thread has ended.
}

TEST(ReadmeTest, ExampleRuns) { EXPECT_EQ(RunOnTwoCpuVps(), absl::OkStatus()); }

int Seven() { return 7; }

TEST(SchedulerOptionsTest, BadValuesAreRefusedByName) {
  constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;
  ExpectError(Scheduler::Start({.cpu_vps = -1}).status(), kInvalid, "cpu_vps is -1");
  ExpectError(Scheduler::Start({.cpu_vps = kMaxCpuVps + 1}).status(), kInvalid, "cpu_vps");
  ExpectError(Scheduler::Start({.stack_size = 12'345}).status(), kInvalid, "stack size 12345");
  ExpectError(Scheduler::Start({.offload_threads = 0}).status(), kInvalid, "offload_threads");
}

UK_ON_EVERY_SCHEDULER(SchedulerTest);

TEST_P(SchedulerTest, BadOptionsAndSetsAreRefusedByName) {
  constexpr auto kInvalid = absl::StatusCode::kInvalidArgument;
  const std::unique_ptr<Scheduler> other = *Scheduler::Start({.cpu_vps = 1});
  Run([&] {
    for (const std::size_t size :
         {std::size_t{1}, std::size_t{4096}, std::size_t{100'000}, ~std::size_t{0}}) {
      ExpectError(Spawn({.stack_size = size}, Seven).status(), kInvalid, "stack size");
    }
    for (const int index : {-1, cpu_vps()}) {
      ExpectError(Spawn({.cpu_vp = index}, Seven).status(), kInvalid, "is not in its set");
      ExpectError(scheduler().CreateSet({0, index}).status(), kInvalid, "there is no cpu_vp");
    }
    ExpectError(scheduler().CreateSet({}).status(), kInvalid, "at least one");
    ExpectError(scheduler().CreateSet({0, 0}).status(), kInvalid, "twice");
    ExpectError(scheduler().Spawn({.set = other->default_set()}, Seven).status(), kInvalid,
                "another scheduler");
    ExpectError(scheduler().Shutdown(), absl::StatusCode::kFailedPrecondition, "own thread");
  });
}

TEST_P(SchedulerTest, PinnedCpuVpsFollowTheAffinityMaskAndOffloadDoesNot) {
  options.pin_cpu_vps = true;
  const std::vector<int> cpus = internal::AllowedCpus();
  Run([&] {
    for (int i = 0; i < cpu_vps(); ++i) {
      EXPECT_EQ(Spawn({.cpu_vp = i}, internal::AllowedCpus)->Join(),
                std::vector{cpus[i % cpus.size()]});
    }
    EXPECT_EQ(Offload(internal::AllowedCpus), cpus);
  });
}

// A seccomp filter may kill the process for it.
TEST_P(SchedulerTest, WithoutPinningNoKernelThreadSetsItsAffinity) {
  const int before = affinity_changes;
  Run([] {
    Offload([] {});
    // The end of a time slice takes the ticker's kernel thread.
    bool ran = false;
    const auto neighbour = Spawn({.cpu_vp = 0}, [&] { ran = true; });
    while (!ran) MaybeYield();
  });
  EXPECT_EQ(affinity_changes, before);
}

TEST(DefaultCpuVpCountTest, FollowsASparseAffinityMask) {
  std::thread([] {
    const int last = internal::AllowedCpus().back();
    ASSERT_TRUE(internal::PinCallerTo({last}).ok());
    EXPECT_EQ(DefaultCpuVpCount(), 1);
    const absl::Status status = Scheduler::Start({.pin_cpu_vps = true}).value()->Run([&] {
      EXPECT_EQ(Scheduler::Current()->cpu_vp_count(), 1);
      EXPECT_EQ(sched_getcpu(), last);
    });
    EXPECT_TRUE(status.ok());
  }).join();
}

TEST(CountersTest, FollowTenThreadsThroughTheirLives) {
  RunOn({.cpu_vps = 1}, [] {
    const auto now = [] { return Scheduler::Current()->stats().cpu_vps.at(0); };
    const CpuVpStats before = now();
    Event order;
    std::vector<JoinHandle<WaitStatus>> threads;
    for (int i = 0; i < 10; ++i) {
      threads.push_back(Spawn([&] { return order.Wait(absl::Hours(1)); }).value());
    }
    EXPECT_EQ(now().start_queue, 10U);
    EXPECT_EQ(Scheduler::Current()->stats().threads, 11U);
    EXPECT_GE(Scheduler::Current()->stats().stacks.in_use, 11U);

    Yield();
    const CpuVpStats parked = now();
    EXPECT_EQ(parked.start_queue, 0U);
    EXPECT_EQ(parked.run_queue, 1U);
    EXPECT_EQ(parked.threads_started - before.threads_started, 10U);
    EXPECT_EQ(parked.parks - before.parks, 10U);
    EXPECT_EQ(parked.timers - before.timers, 10U);

    Yield();  // To the dispatcher and back.
    EXPECT_EQ(now().switches - parked.switches, 2U);

    order.Set();
    EXPECT_EQ(now().run_queue, 11U);
    threads.clear();
    EXPECT_EQ(now().threads_ended - before.threads_ended, 10U);
    EXPECT_GT(now().cached_stacks, parked.cached_stacks);
  });
}

TEST_P(SchedulerTest, ShutdownWaitsForDetachedThreads) {
  std::atomic<int> ended = 0;
  Run([&] {
    const auto body = [&] {
      Sleep(absl::Milliseconds(2));
      ++ended;
    };
    for (int i = 0; i < 50; ++i) {
      ASSERT_TRUE(SpawnDetached(body).ok());
      Spawn(body)->Detach();
    }
    JoinHandle<> finished = *Spawn(body);
    EXPECT_EQ(finished.Wait(), WaitStatus::kOk);
    finished.Detach();
  });
  EXPECT_EQ(ended, 101);
}

std::ptrdiff_t CountEntries(const char* folder) {
  return std::distance(std::filesystem::directory_iterator(folder), {});
}

TEST_P(SchedulerTest, StartingAndStoppingLeavesNoKernelThreadOrDescriptor) {
  Run([] {});  // A sanitizer starts a thread of its own with the first.
  const std::ptrdiff_t kernel_threads = CountEntries("/proc/self/task");
  const std::ptrdiff_t descriptors = CountEntries("/proc/self/fd");
  for (int i = 0; i < Scaled(cpu_vps() == 8 ? 200 : 1'000); ++i) {
    pid_t worker = 0;
    Run([&] { EXPECT_TRUE(SpawnDetached([&] { worker = Offload(gettid); }).ok()); });
    ASSERT_NE(worker, 0);
  }
  // A thread that has been joined stays listed for a moment.
  ComputeUntil([&] { return CountEntries("/proc/self/task") <= kernel_threads; });
  EXPECT_EQ(CountEntries("/proc/self/fd"), descriptors);
}

TEST_P(SchedulerTest, TwoSchedulersTalkAndOneMayStopUnderTheOthersWake) {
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

TEST_P(SchedulerTest, CreationThatRacesWithShutdownEitherRunsOrFails) {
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
  return Scheduler::Start({.cpu_vps = 2}).value()->Run(fresh).ok() ? 0 : 7;
}

TEST_P(SchedulerTest, ForkedChildGetsErrorsOrAFreshSchedulerAndTheParentGoesOn) {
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

TEST(ProcessDeathTest, ThreadsMayUseAStaticSchedulerThatExitHasDestroyed) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto use = [](Scheduler* scheduler) {
    return Scheduler::Current() == scheduler && scheduler->cpu_vp_count() == 2 &&
           scheduler->stats().threads > 0 && scheduler->Spawn(Seven)->Join() == 7;
  };
  EXPECT_EXIT(UseAfterExit<Scheduler>(use), testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace uk::test
