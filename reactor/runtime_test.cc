#include "uk/reactor/runtime.h"

#include <atomic>
#include <stdexcept>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

UK_ON_EVERY_RUNTIME(RuntimeTest);

// The kernel lists a thread for a moment after it has been joined.
bool KernelThreadsFallTo(int count) {
  for (const Deadline patience = kPatience; CountKernelThreads() > count;) {
    if (patience.HasPassed()) return false;
    Sleep(absl::Microseconds(200));
  }
  return true;
}

TEST(RunTest, ReportsAFailedStartOrWhatMainReturnedOrThrew) {
  EXPECT_EQ(uk::Run({.net_vps = -1}, [] { ADD_FAILURE(); }).code(),
            absl::StatusCode::kInvalidArgument);
  EXPECT_EQ(uk::Run([] { return absl::NotFoundError("it"); }), absl::NotFoundError("it"));
  EXPECT_THROW(uk::Run([] { throw std::range_error("it"); }).IgnoreError(), std::range_error);
}

TEST_P(RuntimeTest, EachThreadKnowsItsOwnRuntime) {
  const std::unique_ptr<Runtime> other = Runtime::Start(options).value();
  for (Runtime* each : {&runtime(), other.get()}) {
    EXPECT_EQ(each->Spawn({.cpu_vp = cpu_vps() - 1}, Runtime::Current)->Join(), each);
    EXPECT_EQ(each->reactor(), options.reactor);
    EXPECT_EQ(each->fallback_reason(), "");
    const ReactorStats stats = each->reactor_stats();
    EXPECT_EQ(std::ssize(stats.cpu_vps), options.cpu_vps);
    EXPECT_EQ(std::ssize(stats.net_vps), options.net_vps);
    EXPECT_EQ(std::ssize(stats.io_vps), options.io_vps);
    EXPECT_EQ(std::ssize(stats.wait_vps), options.wait_vps);
  }
}

TEST_P(RuntimeTest, DestructionWaitsForThreadsThatStillUseTheRuntime) {
  std::atomic<Reactor> seen{Reactor::kAuto};
  const auto late = [&] {
    Sleep(absl::Milliseconds(5));
    // The cast fails once the destructor has gone on to the Scheduler.
    if (const auto* own = dynamic_cast<Runtime*>(Scheduler::Current())) seen = own->reactor();
  };
  EXPECT_TRUE(Runtime::Start(options).value()->SpawnDetached(late).ok());
  EXPECT_EQ(seen, options.reactor);
}

TEST_P(RuntimeTest, ShutdownEndsEveryKernelThreadAndRefusesNewThreads) {
  Run([] {});  // A sanitizer may start a kernel thread of its own with the first.
  const int kernel_threads = CountKernelThreads();
  EXPECT_EQ(runtime().Shutdown(), absl::OkStatus());
  EXPECT_TRUE(KernelThreadsFallTo(kernel_threads));
  EXPECT_FALSE(runtime().Spawn([] {}).ok());
  EXPECT_EQ(runtime().reactor(), options.reactor);
}

TEST_P(RuntimeTest, AStartThatFailsAtAnyVpLeavesNothingBehind) {
  Run([] {});  // A sanitizer may start a kernel thread of its own with the first.
  const int kernel_threads = CountKernelThreads();
  const int descriptors = CountDescriptors();
  const int vps = options.cpu_vps + options.net_vps + options.io_vps + options.wait_vps;
  for (int granted = 0; granted < vps; ++granted) {
    std::atomic<int> asked{0};
    const SyscallHook hook([&](const SystemCall& call) {
      return call.number == SYS_eventfd2 && asked++ == granted ? -EMFILE : call.Run();
    });
    const absl::Status status = Runtime::Start(options).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kResourceExhausted) << granted;
    EXPECT_TRUE(std::string(status.message()).ends_with(": eventfd: Too many open files"))
        << status;
    EXPECT_EQ(CountDescriptors(), descriptors);
  }
  EXPECT_TRUE(KernelThreadsFallTo(kernel_threads));
}

TEST_P(RuntimeTest, AWaitOnAPrimitiveSpinsBeforeItParks) {
  options.spin.wait = 10;
  Run([] {
    Event event;
    const auto parks = [] { return Runtime::Current()->stats().cpu_vps[0].parks; };
    const std::uint64_t before = parks();
    JoinHandle<long> waiter = Begin([&] { return ToErrno(event.Wait()); });
    int turns = 0;
    for (; parks() == before; ++turns) Yield();
    EXPECT_NEAR(turns, 10, 1);
    event.Set();
    EXPECT_EQ(waiter.Join(), 0);
  });
}

TEST(RuntimeDeathTest, ThreadsMayUseAStaticRuntimeThatExitHasDestroyed) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto use = [](Runtime* runtime) {
    return Runtime::Current() == runtime && runtime->reactor_stats().cpu_vps.size() == 2 &&
           runtime->reactor() != Reactor::kAuto;
  };
  EXPECT_EXIT(UseAfterExit<Runtime>(use), testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace uk::test
