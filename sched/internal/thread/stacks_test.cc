// Where threads' stacks come from, when their memory goes back, and what happens when there is
// none.

#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <fstream>
#include <vector>

#include "absl/strings/match.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using StacksTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(StacksTest);

struct Memory {
  std::size_t mapped = 0;
  std::size_t resident = 0;
};

Memory ProcessMemory() {
  Memory pages;
  std::ifstream("/proc/self/statm") >> pages.mapped >> pages.resident;
  return {pages.mapped * getpagesize(), pages.resident * getpagesize()};
}

TEST_P(StacksTest, StackSizeIsPerThread) {
  Run([] {
    const auto deep = [] {
      std::array<volatile char, 3 << 20> block;
      for (std::size_t i = 0; i < block.size(); i += 1024) block[i] = 1;
      return static_cast<int>(block[0]);
    };
    EXPECT_EQ(Spawn({.stack_size = 4 << 20}, deep)->Join(), 1);
    EXPECT_EQ(
        Spawn({.stack_size = kSanitized ? 64 << 10 : kMinStackSize}, [] { return 7; })->Join(), 7);
  });
}

TEST_P(StacksTest, PrefilledPoolMapsNothingMore) {
  options.prefill_stacks = 200;
  const std::size_t mapped = scheduler().stats().stacks.mapped;
  EXPECT_GE(mapped, 200U);
  Run([&] {
    Event go;
    std::vector<JoinHandle<WaitStatus>> threads(190);
    for (auto& thread : threads) thread = *Spawn([&] { return go.Wait(); });
    EXPECT_EQ(scheduler().stats().stacks.mapped, mapped);
    go.Set();
  });
}

TEST_P(StacksTest, ThreadsThatEndOnAnotherCpuVpLeaveThePoolBounded) {
  Run([&] {
    const std::size_t before = ProcessMemory().resident;
    const int batches = kSanitized ? 10 : Scaled(cpu_vps() == 2 ? 10'000 : 1'000);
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

TEST_P(StacksTest, MemoryFallsBackAfterABurstOfDeepStacks) {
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

TEST_P(StacksTest, CreatorLearnsWhyThereIsNoStackAndMayTryAgain) {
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

TEST_P(StacksTest, AWokenThreadWaitsUntilThereIsAStack) {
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

}  // namespace
}  // namespace uk::test
