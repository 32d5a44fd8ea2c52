// The parts that need no running scheduler.

#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/internal/base/timer_wheel.h"

namespace uk::internal {
namespace {

// Drives a wheel and a sorted map with the same operations.
class WheelAndModel {
 public:
  explicit WheelAndModel(unsigned seed)
      : random_(seed), max_bits_(4 + seed % 50), now_(1 + (random_() >> (2 + seed % 60))) {}

  void Step() {
    Timer& timer = timers_[random_() % timers_.size()];
    if (random_() % 4 == 0) {
      Expire(now_ += Span() / 16);
    } else if (timer.armed()) {
      wheel_.Remove(timer);
      model_.erase(&timer);
    } else {
      // Some are already due, and they count as due now at the latest.
      timer.deadline =
          Deadline::FromNanoseconds(random_() % 8 == 0 ? now_ - Span() : now_ + Span());
      model_[&timer] = timer.deadline;
      wheel_.Add(timer);
    }
    ASSERT_EQ(wheel_.empty(), model_.empty());
    const Deadline bound = random_() % 2 == 0 ? wheel_.bound() : wheel_.Tighten();
    for (const auto& [armed, deadline] : model_) {
      ASSERT_LE(bound, std::max(deadline, Deadline::FromNanoseconds(now_)));
    }
  }

  // Sleeps from bound to bound, as a dispatcher does. Each timer may cost a wake-up per level.
  void Drain() {
    for (std::size_t wake_ups = 11 * model_.size(); !model_.empty(); --wake_ups) {
      ASSERT_GT(wake_ups, 0U);
      Expire(now_ = std::max(now_, wheel_.Tighten().nanoseconds()));
    }
  }

 private:
  std::int64_t Span() {
    return static_cast<std::int64_t>(random_() >> (63 - random_() % max_bits_));
  }

  void Expire(std::int64_t nanoseconds) {
    const Deadline now = Deadline::FromNanoseconds(nanoseconds);
    Deadline previous = Deadline::Past();
    while (Timer* timer = wheel_.PopExpired(now)) {
      ASSERT_LE(model_.at(timer), now);
      ASSERT_LE(previous, timer->deadline);
      ASSERT_FALSE(timer->armed());
      previous = timer->deadline;
      model_.erase(timer);
    }
    for (const auto& [armed, deadline] : model_) ASSERT_GT(deadline, now);
  }

  std::mt19937_64 random_;
  const unsigned max_bits_;
  std::int64_t now_;
  std::vector<Timer> timers_{100};
  TimerWheel wheel_;
  std::map<Timer*, Deadline> model_;
};

TEST(TimerWheelTest, ExpiresExactlyTheDueTimersInOrder) {
  for (unsigned seed = 0; seed < 100 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    WheelAndModel both(seed);
    for (int i = 0; i < 500 && !HasFailure(); ++i) both.Step();
    both.Drain();
  }
}

class CgroupTest : public testing::Test {
 protected:
  void SetUp() override { std::filesystem::remove_all(root_); }
  void TearDown() override { std::filesystem::remove_all(root_); }

  void Write(const std::string& path, const std::string& text) {
    std::filesystem::create_directories(std::filesystem::path(root_ + path).parent_path());
    std::ofstream(root_ + path) << text << '\n';
  }

  std::optional<int> Limit() const { return CgroupCpuLimit(root_); }

 private:
  const std::string root_ = testing::TempDir() + "/cgroup_test_" + std::to_string(getpid());
};

TEST_F(CgroupTest, Version2TakesTheTightestAncestorRoundedUp) {
  EXPECT_EQ(Limit(), std::nullopt);
  Write("/proc/self/mountinfo", "30 20 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw");
  Write("/proc/self/cgroup", "0::/pod/app");
  Write("/sys/fs/cgroup/pod/app/cpu.max", "max 100000");
  EXPECT_EQ(Limit(), std::nullopt);
  Write("/sys/fs/cgroup/pod/app/cpu.max", "400000 100000");
  EXPECT_EQ(Limit(), 4);
  Write("/sys/fs/cgroup/pod/cpu.max", "250000 100000");
  EXPECT_EQ(Limit(), 3);
  Write("/sys/fs/cgroup/cpu.max", "1000 100000");
  EXPECT_EQ(Limit(), 1);
}

TEST_F(CgroupTest, Version1FindsTheCpuControllerInAContainersOwnSubtree) {
  Write("/proc/self/mountinfo",
        "31 20 0:27 /box/1 /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
        "32 20 0:28 /box/1 /cg/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct");
  Write("/proc/self/cgroup", "5:cpuset:/other\n4:cpu,cpuacct:/box/1");
  Write("/cg/cpu time/cpu.cfs_period_us", "50000");
  Write("/cg/cpu time/cpu.cfs_quota_us", "-1");
  EXPECT_EQ(Limit(), std::nullopt);
  Write("/cg/cpu time/cpu.cfs_quota_us", "100000");
  EXPECT_EQ(Limit(), 2);
  Write("/proc/self/cgroup", "4:cpu,cpuacct:/box/10");
  EXPECT_EQ(Limit(), std::nullopt);
}

TEST_F(CgroupTest, MalformedFilesMeanNoLimit) {
  Write("/proc/self/mountinfo", "junk\n- - -\n30 20 0:26 / /cg rw - cgroup2 cgroup2 rw");
  Write("/proc/self/cgroup", "junk\n0::/");
  for (const char* text : {"", "100000", "100000 0", "x y", "99999999999999999999 1"}) {
    Write("/cg/cpu.max", text);
    EXPECT_EQ(Limit(), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace uk::internal
