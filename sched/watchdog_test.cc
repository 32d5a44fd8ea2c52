#include "uk/sched/watchdog.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <poll.h>

#include <atomic>
#include <memory>

#include "uk/sched/scheduler.h"
#include "uk/sched/testing/diagnostics.h"
#include "uk/sync/channel.h"

namespace uk::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;
using testing::StartsWith;

std::unique_ptr<Scheduler> Start(int cpu_vps) {
  return Scheduler::Start({.cpu_vps = cpu_vps}).value();
}

class WatchdogTest : public testing::Test {
 protected:
  static constexpr absl::Duration kLimit = absl::Milliseconds(200);

  Stall NextStall() {
    Stall stall;
    EXPECT_EQ(stalls_.Receive(stall, absl::Minutes(1)), WaitStatus::kOk);
    return stall;
  }

  Channel<Stall> stalls_{100};
  std::unique_ptr<Watchdog> watchdog_ =
      Watchdog::Start(
          {.limit = kLimit,
           .report =
               [this](const Stall& stall) { EXPECT_EQ(stalls_.Send(stall), WaitStatus::kOk); }})
          .value();
};

TEST_F(WatchdogTest, NamesAThreadThatComputesAndNoOther) {
  const auto scheduler = Start(3);  // One of them stays idle.
  std::atomic<bool> done = false;
  auto poller = scheduler->Spawn({.cpu_vp = 0}, [&] {
    while (!done) Yield();
  });
  auto cruncher = scheduler->Spawn({.name = "cruncher", .cpu_vp = 1}, [&] { Crunch(done); });
  const Stall stall = NextStall();
  EXPECT_EQ(stall.cause, Stall::Cause::kComputing);
  EXPECT_EQ(stall.cpu_vp, 1);
  EXPECT_EQ(stall.thread_id, cruncher->ref().id());
  EXPECT_EQ(stall.thread_name, "cruncher");
  EXPECT_GE(stall.duration, kLimit);
  EXPECT_THAT(stall.backtrace, HasSubstr("Crunch"));
  EXPECT_THAT(stall.ToString(), HasSubstr("uk::MaybeYield()"));

  Stall another;
  EXPECT_EQ(stalls_.Receive(another, 3 * kLimit), WaitStatus::kTimedOut) << another.ToString();
  done = true;
}

TEST_F(WatchdogTest, DoesNotNameAThreadThatOffersToYield) {
  const auto scheduler = Start(1);
  std::atomic<bool> done = false;
  auto cruncher = scheduler->Spawn([&] {
    while (!done) MaybeYield();
  });
  Stall stall;
  EXPECT_EQ(stalls_.Receive(stall, 3 * kLimit), WaitStatus::kTimedOut) << stall.ToString();
  done = true;
}

TEST_F(WatchdogTest, NamesAThreadEachTimeThatItBlocksInTheKernel) {
  const auto scheduler = Start(1);
  const BlockingPipe pipe;
  auto reader = scheduler->Spawn({.name = "reader"}, [&] {
    pipe.BlockForByte();
    Yield();
    pipe.BlockForByte();
  });
  for (int i = 0; i < 2; ++i) {
    const Stall stall = NextStall();
    EXPECT_EQ(stall.cause, Stall::Cause::kBlockedInKernel);
    EXPECT_THAT(stall.ToString(),
                ContainsRegex("\"reader\" #[0-9]+ has blocked cpu_vp 0 in the kernel.*ReadUntil"));
    pipe.WriteByte();
  }
}

TEST_F(WatchdogTest, DoesNotMakeTheBlockedCallFail) {
  const auto scheduler = Start(1);
  const BlockingPipe pipe;
  auto poller = scheduler->Spawn([&] {
    pollfd readable{.fd = pipe.read_end(), .events = POLLIN};
    return poll(&readable, 1, -1);
  });
  EXPECT_EQ(NextStall().cause, Stall::Cause::kBlockedInKernel);
  pipe.WriteByte();
  EXPECT_EQ(poller->Join(), 1);
}

TEST(WatchdogOptionsTest, ReportsToStandardErrorByDefault) {
  const CapturedStderr output;
  const auto watchdog = uk::Watchdog::Start({.limit = absl::Milliseconds(20)}).value();
  const auto scheduler = Start(1);
  std::atomic<bool> done = false;
  auto cruncher = scheduler->Spawn({.name = "cruncher"}, [&] { Crunch(done); });
  EXPECT_THAT(output.ReadUntil("without a switch"), StartsWith("ukthreads: thread \"cruncher\""));
  done = true;
}

TEST(WatchdogOptionsTest, RefusesALimitThatItCannotKeep) {
  for (const auto limit : {absl::Seconds(-1), absl::Microseconds(999), absl::InfiniteDuration()}) {
    EXPECT_TRUE(absl::IsInvalidArgument(Watchdog::Start({.limit = limit}).status())) << limit;
  }
}

}  // namespace
}  // namespace uk::test
