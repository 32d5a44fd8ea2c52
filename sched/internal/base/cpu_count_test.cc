#include "uk/sched/internal/base/cpu_count.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <string>

namespace uk::internal {
namespace {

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
