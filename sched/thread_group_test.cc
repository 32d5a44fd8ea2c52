#include "uk/sched/thread_group.h"

#include <atomic>
#include <csignal>
#include <memory>
#include <stdexcept>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_local.h"

namespace uk::test {
namespace {

class ThreadGroupTest : public SchedulerTest {
 protected:
  static constexpr int kSleepers = 20;

  // Adds children that only something from outside can wake.
  void AddSleepers(ThreadGroup& group) {
    for (int i = 0; i < kSleepers; ++i) {
      const auto child = group.Spawn([this] {
        const WaitStatus status = Sleep(Deadline::Never());
        if (status == WaitStatus::kCancelled) ++woken;
        if (status == WaitStatus::kTimedOut) ++timed_out;
        return absl::InternalError("a later error");
      });
      ASSERT_TRUE(child.ok());
    }
  }

  std::atomic<int> woken = 0;
  std::atomic<int> timed_out = 0;
};
UK_ON_EVERY_SCHEDULER(ThreadGroupTest);

TEST_P(ThreadGroupTest, JoinWaitsForChildrenGrandchildrenCapturesAndLocals) {
  Run([] {
    std::atomic<int> steps = 0;
    const auto slow_step = [&] {
      Sleep(absl::Milliseconds(1));
      ++steps;
    };
    ThreadLocal<OnDestruction> local;
    ThreadGroup group;
    for (int i = 0; i < 10; ++i) {
      const auto child = group.Spawn([&, capture = OnDestruction(slow_step)] {
        local->action = slow_step;
        return group.Spawn(slow_step).status();
      });
      ASSERT_TRUE(child.ok());
    }
    EXPECT_TRUE(group.Join().ok());
    EXPECT_EQ(steps, 30);
    EXPECT_EQ(group.size(), 0U);
  });
}

TEST_P(ThreadGroupTest, FirstErrorCancelsTheRestAndLaterChildren) {
  Run([&] {
    ThreadGroup group;
    AddSleepers(group);
    ASSERT_TRUE(group.Spawn([] { return absl::NotFoundError("first"); }).ok());
    EXPECT_EQ(group.Join(), absl::NotFoundError("first"));
    AddSleepers(group);
    EXPECT_EQ(group.Join(), absl::NotFoundError("first"));
    EXPECT_EQ(woken, 2 * kSleepers);
  });
}

TEST_P(ThreadGroupTest, ExceptionCancelsTheRestAndIsRethrownOnce) {
  Run([&] {
    ThreadGroup group;
    AddSleepers(group);
    ASSERT_TRUE(group.Spawn([] { throw std::out_of_range("first"); }).ok());
    EXPECT_THROW(group.Join().IgnoreError(), std::out_of_range);
    EXPECT_EQ(woken, kSleepers);
    EXPECT_TRUE(absl::IsAborted(group.Join()));
  });
}

TEST_P(ThreadGroupTest, CancellationDoesNotHideAnException) {
  Run([] {
    ThreadGroup group;
    const auto child = group.Spawn([] {
      Sleep(Deadline::Never());
      throw std::out_of_range("while cleaning up");
    });
    ASSERT_TRUE(child.ok());
    group.Cancel();
    EXPECT_THROW(group.Join().IgnoreError(), std::out_of_range);
    EXPECT_TRUE(absl::IsCancelled(group.Join()));
  });
}

TEST_P(ThreadGroupTest, DeadlineEndsTheChildrensWaitsBeforeAnyJoin) {
  Run([&] {
    ThreadGroup group(absl::Milliseconds(2));
    AddSleepers(group);
    YieldUntil([&] { return group.size() == 0; });
    // The first to time out cancels those that have not.
    EXPECT_GT(timed_out, 0);
    EXPECT_EQ(timed_out + woken, kSleepers);
    EXPECT_TRUE(absl::IsDeadlineExceeded(group.Join()));
  });
}

TEST_P(ThreadGroupTest, OwnersCancellationReachesNestedGroups) {
  Run([&] {
    JoinHandle<absl::Status> owner = *Spawn([&] {
      ThreadGroup outer;
      const auto child = outer.Spawn([&] {
        ThreadGroup inner;
        AddSleepers(inner);
        return inner.Join();
      });
      return child.ok() ? outer.Join() : child.status();
    });
    Sleep(absl::Milliseconds(1));
    owner.Cancel();
    EXPECT_TRUE(absl::IsCancelled(owner.Join()));
    EXPECT_EQ(woken, kSleepers);
  });
}

TEST_P(ThreadGroupTest, OwnersScopeDeadlineReachesTheChildren) {
  Run([&] {
    const CancelScope scope(absl::Milliseconds(1));
    ThreadGroup group;
    AddSleepers(group);
    EXPECT_TRUE(absl::IsDeadlineExceeded(group.Join()));
    EXPECT_EQ(woken, kSleepers);
  });
}

TEST_P(ThreadGroupTest, SignalToTheOwnerIsKeptForItsNextWait) {
  Run([] {
    ThreadGroup group;
    ASSERT_TRUE(CurrentThread().Signal(SIGUSR1).ok());
    ASSERT_TRUE(group.Spawn([] { EXPECT_EQ(Sleep(absl::Milliseconds(1)), WaitStatus::kOk); }).ok());
    EXPECT_TRUE(group.Join().ok());
    EXPECT_EQ(Sleep(Deadline::Never()), WaitStatus::kInterrupted);
  });
}

TEST_P(ThreadGroupTest, LeavingTheBlockCancelsAndWaits) {
  Run([&] {
    {
      ThreadGroup group;
      AddSleepers(group);
    }
    EXPECT_EQ(woken, kSleepers);
  });
}

TEST_P(ThreadGroupTest, RefusalsLeaveTheGroupAndTheFunctionAsTheyWere) {
  Run([] {
    ThreadGroup group;
    auto function = [&group, owned = std::make_unique<int>(1)] {
      EXPECT_NE(owned, nullptr);
      EXPECT_TRUE(absl::IsFailedPrecondition(group.Join()));
    };
    // NOLINTBEGIN(bugprone-use-after-move): a refusal does not move it.
    EXPECT_TRUE(
        absl::IsInvalidArgument(group.Spawn({.suspended = true}, std::move(function)).status()));
    EXPECT_TRUE(
        absl::IsInvalidArgument(group.Spawn({.stack_size = 3}, std::move(function)).status()));
    EXPECT_TRUE(group.Spawn(std::move(function)).ok());
    // NOLINTEND(bugprone-use-after-move)
    EXPECT_TRUE(group.Join().ok());
  });
}

TEST_P(ThreadGroupTest, KernelThreadMayFreeTheGroupAsSoonAsJoinReturns) {
  for (int i = 0; i < Scaled(2'000); ++i) {
    const auto group = std::make_unique<ThreadGroup>();
    for (int child = 0; child < 3; ++child) {
      ASSERT_TRUE(group->Spawn({.set = scheduler().default_set()}, [&] { ++woken; }).ok());
    }
    ASSERT_TRUE(group->Join().ok());
    ASSERT_EQ(woken.exchange(0), 3);
  }
}

TEST(ThreadGroupDeathTest, ExceptionThatNobodyJoinsEndsTheProcess) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto main = [] {
    ThreadGroup group;
    group.Spawn([] { throw std::runtime_error("unseen"); }).IgnoreError();
    YieldUntil([&] { return group.size() == 0; });
  };
  EXPECT_DEATH(RunOn({.cpu_vps = 1}, main), "thread group of thread \"main\".*unseen");
}

}  // namespace
}  // namespace uk::test
