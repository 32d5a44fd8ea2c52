#include "uk/sched/offload.h"

#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cfenv>
#include <cmath>
#include <latch>
#include <memory>
#include <stdexcept>
#include <thread>
#include <vector>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

using OffloadTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(OffloadTest);

TEST_P(OffloadTest, HandsBackTheResultErrnoOrException) {
  EXPECT_EQ(Offload(gettid), gettid());
  Run([] {
    EXPECT_EQ(Offload(CurrentCpuVp), -1);
    EXPECT_EQ(*Offload([] { return std::make_unique<int>(3); }), 3);
    errno = 0;
    EXPECT_EQ(Offload([] { return close(-1); }), -1);
    EXPECT_EQ(errno, EBADF);
    EXPECT_THROW(Offload([] { throw std::out_of_range("far away"); }), std::out_of_range);
  });
}

TEST_P(OffloadTest, AFunctionThatSetsNoErrnoLeavesTheCallers) {
  options.offload_threads = 1;
  Run([] {
    Offload([] { errno = EBADF; });
    errno = EDOM;
    EXPECT_EQ(Offload([] { return errno; }), EDOM);
    EXPECT_EQ(errno, EDOM);
  });
}

// Upward rounding in the x87 unit and in SSE.
void RoundUpward() { ASSERT_EQ(std::fesetround(FE_UPWARD), 0); }

bool HasModes(arch::FloatControl modes) { return arch::FloatControl::Read().SameModes(modes); }

TEST_P(OffloadTest, AFunctionHasItsOwnCallersFloatingPointModes) {
  options.offload_threads = 1;
  const arch::FloatControl usual = arch::FloatControl::Read();
  const auto check_upward_caller = [] {
    RoundUpward();
    EXPECT_TRUE(Offload([own = arch::FloatControl::Read()] { return HasModes(own); }));
  };
  Run([&] {
    for (int i = 0; i < 2; ++i) {  // The first of these starts the worker.
      Spawn({.own_float_control = true}, check_upward_caller)->Join();
      EXPECT_TRUE(Offload([&] { return HasModes(usual); }));
    }
  });
}

TEST_P(OffloadTest, AFunctionLeavesNoFloatingPointModesBehind) {
  options.offload_threads = 1;
  const auto check = [usual = arch::FloatControl::Read()] {
    Offload(RoundUpward);
    EXPECT_TRUE(HasModes(usual));
    EXPECT_TRUE(Offload([&] { return HasModes(usual); }));
  };
  Run(check);
  std::thread(check).join();
}

// The x87 unit traps as soon as a flag that is already raised is unmasked.
TEST_P(OffloadTest, AFunctionDoesNotTrapOnTheFlagsOfAnEarlierOne) {
  options.offload_threads = 1;
  const auto invert = [](long double value) {
    const volatile long double opaque = value;
    return 1 / opaque;
  };
  Run([&] {
    EXPECT_TRUE(std::isinf(Offload([&] { return invert(0); })));
    Spawn({.own_float_control = true}, [&] {
      feenableexcept(FE_DIVBYZERO);
      EXPECT_EQ(Offload([&] { return invert(2); }), 0.5);
    })->Join();
  });
}

TEST_P(OffloadTest, KernelThreadsOfTheRuntimeDoNotInheritAThreadsOwnModes) {
  const auto check = [usual = arch::FloatControl::Read()] { EXPECT_TRUE(HasModes(usual)); };
  Run([&] {
    Spawn({.own_float_control = true}, [&] {
      RoundUpward();
      EXPECT_TRUE(internal::KernelThread::Start("helper", check).ok());
    })->Join();
  });
}

TEST_P(OffloadTest, BlocksOnlyItsCallerAndUsesNoMoreThreadsThanAllowed) {
  options.offload_threads = 3;
  Run([] {
    std::latch release(1);
    std::atomic<int> begun = 0;
    std::vector<JoinHandle<>> callers(10);
    for (auto& caller : callers) {
      caller = *Spawn([&] {
        Offload([&] {
          ++begun;
          release.wait();
        });
      });
    }
    YieldUntil([&] { return begun >= 3; });
    Sleep(absl::Milliseconds(5));
    EXPECT_EQ(begun, 3);
    release.count_down();
    callers.clear();
    EXPECT_EQ(begun, 10);
  });
}

TEST_P(OffloadTest, CancelledCallerLeavesABegunFunctionAndDropsAQueuedOne) {
  options.offload_threads = 1;
  Event begun;
  Event release;
  const auto runs = std::make_shared<std::atomic<int>>(0);
  Run([&] {
    JoinHandle<WaitStatus> first = *Spawn([&] {
      return OffloadCancellable([&, runs] {
        begun.Set();
        release.Wait();
        ++*runs;
      });
    });
    begun.Wait();
    EXPECT_EQ(OffloadCancellable([runs] { *runs += 100; }, absl::Milliseconds(1)),
              WaitStatus::kTimedOut);
    first.Cancel();
    EXPECT_EQ(first.Join(), WaitStatus::kCancelled);
    release.Set();
  });
  EXPECT_EQ(*runs, 1);
  EXPECT_EQ(runs.use_count(), 1);
}

TEST_P(OffloadTest, TimeoutThatRacesWithTheEndWakesTheCallerOnce) {
  Run([] {
    RunThreads(4, {.migrate = true}, [](int /*self*/) {
      for (int i = 0; i < Scaled(1'000); ++i) {
        const auto ran = std::make_shared<std::atomic<bool>>(false);
        const WaitStatus status =
            OffloadCancellable([ran] { *ran = true; }, absl::Microseconds(i % 100));
        ASSERT_TRUE(status == WaitStatus::kOk ? ran->load() : status == WaitStatus::kTimedOut);
        ASSERT_EQ(Offload([i] { return i; }), i);
      }
    });
  });
}

}  // namespace
}  // namespace uk::test
