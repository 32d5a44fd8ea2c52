// Two threads that each believe that they own a third.

#include <atomic>
#include <cerrno>
#include <functional>
#include <thread>

#include "uk/sched/internal/interface.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"

namespace uk::internal {
namespace {

using test::ComputeUntil;
using test::RunOn;
using test::YieldUntil;

// Returns 0 or the error.
using Use = int (*)(ThreadRef);

int Join(ThreadRef thread) { return Joined(thread).error(); }

// A thread on cpu_vp 0 that no handle owns.
ThreadRef Create(const std::function<void()>& body) {
  return CreateThread(nullptr, {.cpu_vp = 0}, ThreadKind::kJoin, TaskMaker::For(body)).value();
}

// In each round the contested thread waits until one side has returned, so the loser must be told
// at once. The two uses are nanoseconds apart: the sides meet by spinning, and one is a little
// late.
class Contest {
 public:
  void PlayAtHome(Use use) {
    for (int round = 1; round <= rounds_; ++round) {
      one_returned_.Reset();
      contested_ = Create([this] { one_returned_.Wait(); });
      const int error = Play(use, round, round % 64);
      YieldUntil([&] { return rival_finished_ == round && contested_.HasEnded(); });
      EXPECT_EQ(error + rivals_error_, EINVAL) << error << " against " << rivals_error_;
    }
  }

  void PlayAsRival(Use use) {
    for (int round = 1; round <= rounds_; ++round) {
      rivals_error_ = Play(use, round, round / 64 % 8 * 8);
      rival_finished_ = round;
    }
  }

 private:
  int Play(Use use, int round, int lateness) {
    ++present_;
    for (int spins = 0; present_ < 2 * round && spins < 100'000;) ++spins;
    if (present_ < 2 * round) ComputeUntil([&] { return present_ >= 2 * round; });
    while (lateness-- > 0) present_.load();
    const int error = use(contested_);
    one_returned_.Set();
    return error;
  }

  const int rounds_ = test::Scaled(2'000);
  ThreadRef contested_;
  Event one_returned_;
  std::atomic<int> present_ = 0;
  std::atomic<int> rival_finished_ = 0;
  int rivals_error_ = 0;
};

TEST(JoinTest, OfTwoThatJoinOrDetachAtOnceExactlyOneSucceeds) {
  for (const auto& uses : {std::pair<Use, Use>(Join, Join), std::pair<Use, Use>(Join, DetachThread),
                           std::pair<Use, Use>(DetachThread, Join)}) {
    RunOn({.cpu_vps = 2}, [&] {
      Contest with_kernel_thread;
      const std::jthread rival([&] { with_kernel_thread.PlayAsRival(uses.second); });
      with_kernel_thread.PlayAtHome(uses.first);

      Contest with_user_thread;
      const auto thread = Spawn({.cpu_vp = 1}, [&] { with_user_thread.PlayAsRival(uses.second); });
      with_user_thread.PlayAtHome(uses.first);
    });
  }
}

// The end of a detached thread wakes nobody.
TEST(JoinDeathTest, WaitThatComesAfterADetachIsRefused) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto main = [] {
    const ThreadRef thread = Create([] {});
    DetachThread(thread);
    AwaitEnd(thread, absl::Seconds(1));
  };
  EXPECT_DEATH(RunOn({.cpu_vps = 1}, main), "was detached or joined already");
}

}  // namespace
}  // namespace uk::internal
