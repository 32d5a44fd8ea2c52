#include "uk/sched/offload.h"

#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <latch>
#include <memory>
#include <stdexcept>
#include <vector>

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
