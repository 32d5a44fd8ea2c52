// An idle cpu_vp takes over what may move from one that is held up. The main thread, on cpu_vp 0,
// is the one that holds its cpu_vp up.

#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <utility>

#include "uk/sched/internal/interface.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

using internal::ThreadView;

constexpr absl::Duration kPatience = absl::Seconds(20);

// Keeps the caller's cpu_vp, in a call that the scheduler knows nothing of. False if it gave up.
bool StallUntil(const std::function<bool()>& done) {
  for (const Deadline give_up = kPatience; !done(); usleep(100)) {
    if (give_up.HasPassed()) return false;
  }
  return true;
}

// Its second turn calls `function`.
auto AfterARest(Deadline deadline, std::function<void()> function) {
  return [deadline, function = std::move(function), rested = false]() mutable -> Turn<> {
    if (!std::exchange(rested, true)) return RestUntil(deadline);
    function();
    return kDone;
  };
}

class RescueTest : public SchedulerTest {
 protected:
  int last() const { return cpu_vps() - 1; }

  // Keeps the other cpu_vps from stealing, until Release.
  void OccupyTheOthers() {
    for (int index = 1; index < cpu_vps(); ++index) {
      const auto occupy = [this, index] {
        for (++occupied_; released_ < index;) usleep(100);
      };
      ASSERT_TRUE(SpawnDetached({.cpu_vp = index}, occupy).ok());
    }
    YieldUntil([this] { return occupied_ == last(); });
  }

  // Frees the cpu_vps up to `index`.
  void Release(int index) { released_ = index; }

  // One Yield then gives it its first turn, and no second.
  template <typename Function>
  static ThreadRef Place(ThreadOptions options, Function function) {
    options.placement = Placement::kLocal;
    return SpawnDetached(options, std::move(function)).value();
  }

  // Whether the cpu_vps come to a time in which none of them wakes.
  bool FallsQuiet() {
    return StallUntil([this] {
      const std::uint64_t sleeps = Total(scheduler(), &CpuVpStats::sleeps);
      usleep(100'000);
      return Total(scheduler(), &CpuVpStats::sleeps) == sleeps;
    });
  }

  std::atomic<int> moved = 0;
  const std::function<void()> expect_moved = [this] {
    EXPECT_NE(CurrentCpuVp(), 0);
    ++moved;
  };

 private:
  std::atomic<int> occupied_ = 0;
  std::atomic<int> released_ = 0;
};
INSTANTIATE_TEST_SUITE_P(CpuVps, RescueTest, testing::Values(3, 8),
                         testing::PrintToStringParamName());

TEST_P(RescueTest, FiresTheTimersOfRestingThreadsAndTakesThem) {
  Run([&] {
    OccupyTheOthers();
    for (int i = 0; i < 8; ++i) Place({}, AfterARest(absl::Milliseconds(i), expect_moved));
    Yield();
    Release(last());
    EXPECT_TRUE(StallUntil([&] { return moved == 8; })) << moved;
    EXPECT_GE(Total(scheduler(), &CpuVpStats::rescues), 8U);
  });
}

TEST_P(RescueTest, TakesMigrantsThatYieldSleepOrWait) {
  Event event;
  const std::function<void()> waits[] = {
      Yield, [] { EXPECT_EQ(Sleep(absl::Milliseconds(1)), WaitStatus::kOk); },
      [&] { EXPECT_EQ(event.Wait(absl::Hours(1)), WaitStatus::kOk); }};
  Run([&] {
    OccupyTheOthers();
    for (const auto& wait : waits) {
      Place({.migrate = true}, [&] {
        wait();
        expect_moved();
      });
    }
    Yield();
    Release(last());
    event.Set();
    EXPECT_TRUE(StallUntil([&] { return moved == std::ssize(waits); })) << moved;
  });
}

// A rescue takes the oldest first, so it has passed over the others when it takes the last.
TEST_P(RescueTest, LeavesThreadsThatMustStay) {
  std::atomic<int> stayed = 0;
  const auto expect_stayed = [&] {
    EXPECT_EQ(CurrentCpuVp(), 0);
    ++stayed;
  };
  Run([&] {
    OccupyTheOthers();
    Place({.cpu_vp = 0}, AfterARest(Deadline::Past(), expect_stayed));
    Place({}, [&]() -> Turn<> {  // It has frames on its stack.
      Yield();
      expect_stayed();
      return kDone;
    });
    Place({.migrate = true}, [&] {
      ThreadView::Current()->AddPin();
      Yield();
      expect_stayed();
    });
    Place({.migrate = true}, [&] {
      ++ThreadView::Current()->KernelLocks();
      Yield();
      expect_stayed();
    });
    Place({}, AfterARest(Deadline::Past(), expect_moved));
    Yield();
    Release(last());
    EXPECT_TRUE(StallUntil([&] { return moved == 1; }));
    EXPECT_EQ(stayed, 0);
  });
  EXPECT_EQ(stayed, 4);
}

TEST_P(RescueTest, KeepsAThreadInItsSet) {
  std::atomic<int> ran_on = -1;
  Run([&] {
    OccupyTheOthers();
    Place({.set = *scheduler().CreateSet({0, last()})},
          AfterARest(Deadline::Past(), [&] { ran_on = CurrentCpuVp(); }));
    Place({}, AfterARest(Deadline::Past(), expect_moved));
    Yield();
    Release(last() - 1);
    EXPECT_TRUE(StallUntil([&] { return moved == 1; }));
    EXPECT_EQ(ran_on, -1);
    Release(last());
    EXPECT_TRUE(StallUntil([&] { return ran_on != -1; }));
    EXPECT_EQ(ran_on, last());
  });
}

TEST_P(RescueTest, AnIdleSetHasNoLookoutUntilAMemberWakes) {
  Event resting;
  Event quiet;
  JoinHandle<> main = *scheduler().Spawn({.cpu_vp = 0}, [&] {
    OccupyTheOthers();
    const ThreadRef rester = Place({}, AfterARest(Deadline::Never(), expect_moved));
    Yield();
    Release(last());
    resting.Set();
    quiet.Wait();
    rester.Cancel();
    EXPECT_TRUE(StallUntil([&] { return moved == 1; }));
  });
  resting.Wait();
  EXPECT_TRUE(FallsQuiet());
  quiet.Set();
  main.Join();
  Run([] {});
}

TEST_P(RescueTest, LookoutsStandDownOnceNoThreadCanMove) {
  Run([&] {
    Spawn(AfterARest(absl::Milliseconds(1), [] {}))->Join();
    EXPECT_TRUE(FallsQuiet());
  });
}

TEST_P(RescueTest, ALongStallIsRememberedForAWhile) {
  Run([&] {
    EXPECT_FALSE(internal::StalledLately(Deadline::Now()));
    OccupyTheOthers();
    const ThreadRef rester = Place({}, AfterARest(Deadline::Never(), [] {}));
    Yield();
    Release(last());
    EXPECT_TRUE(StallUntil([] { return internal::StalledLately(Deadline::Now()); }));
    EXPECT_FALSE(internal::StalledLately(absl::Hours(1)));
    rester.Cancel();
  });
}

}  // namespace
}  // namespace uk::test
