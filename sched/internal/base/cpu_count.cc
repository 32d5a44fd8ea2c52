#include "uk/sched/internal/base/cpu_count.h"

#include <sched.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdint>
#include <cstdio>
#include <cstring>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace uk::internal {
namespace {

constexpr int kMaxCpus = 8192;  // The most that Linux can be configured for.

struct CpuMask {
  cpu_set_t sets[kMaxCpus / CPU_SETSIZE] = {};
};

// Empty if it cannot be read.
std::string ReadFile(const std::string& path) {
  std::string text;
  if (std::FILE* file = std::fopen(path.c_str(), "re")) {
    char buffer[1024];
    while (const std::size_t size = std::fread(buffer, 1, sizeof buffer, file)) {
      text.append(buffer, size);
    }
    std::fclose(file);
  }
  return text;
}

bool ListsCpu(const std::string& controllers) {
  return absl::StrContains(absl::StrCat(",", controllers, ","), ",cpu,");
}

// Lines of /proc/self/cgroup read "id:controllers:path", with no controllers for v2.
std::optional<std::string> OwnCgroup(const std::string& root, bool v2) {
  const std::string text = ReadFile(root + "/proc/self/cgroup");
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() == 3 && (v2 ? fields[1].empty() : ListsCpu(fields[1]))) return fields[2];
  }
  return std::nullopt;
}

// INT_MAX for none, which v2 writes as "max" and v1 as -1.
int QuotaOf(const std::string& folder, bool v2) {
  const std::string text = v2 ? ReadFile(folder + "/cpu.max")
                              : absl::StrCat(ReadFile(folder + "/cpu.cfs_quota_us"), " ",
                                             ReadFile(folder + "/cpu.cfs_period_us"));
  const std::pair<std::string, std::string> fields = absl::StrSplit(text, ' ');
  std::int64_t quota = 0;
  std::int64_t period = 0;
  if (!absl::SimpleAtoi(fields.first, &quota) || !absl::SimpleAtoi(fields.second, &period) ||
      quota <= 0 || period <= 0) {
    return INT_MAX;
  }
  return static_cast<int>(std::min<std::int64_t>((quota - 1) / period + 1, INT_MAX));
}

// mountinfo writes a space as \040.
std::string Unescape(const std::string& field) {
  std::string text;
  return absl::CUnescape(field, &text) ? text : field;
}

}  // namespace

std::vector<int> AllowedCpus() {
  CpuMask mask;
  std::vector<int> cpus;
  if (sched_getaffinity(0, sizeof mask.sets, mask.sets) == 0) {
    const std::size_t count = CPU_COUNT_S(sizeof mask.sets, mask.sets);
    for (int cpu = 0; cpus.size() < count; ++cpu) {
      if (CPU_ISSET_S(cpu, sizeof mask.sets, mask.sets)) cpus.push_back(cpu);
    }
  }
  if (cpus.empty()) cpus.push_back(0);
  return cpus;
}

absl::Status PinCallerTo(const std::vector<int>& cpus) {
  CpuMask mask;
  for (const int cpu : cpus) CPU_SET_S(cpu, sizeof mask.sets, mask.sets);
  if (sched_setaffinity(0, sizeof mask.sets, mask.sets) == 0) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("cannot pin a cpu_vp to CPU ", cpus.front(), ": ", std::strerror(errno)));
}

std::optional<int> CgroupCpuLimit(const std::string& root) {
  int limit = INT_MAX;
  const std::string mounts = ReadFile(root + "/proc/self/mountinfo");
  for (const absl::string_view line : absl::StrSplit(mounts, '\n')) {
    // id parent device subtree mount-point options... - type source options
    const std::vector<std::string> fields = absl::StrSplit(line, ' ');
    const auto dash = std::find(fields.begin(), fields.end(), "-");
    if (dash - fields.begin() < 6 || fields.end() - dash < 4) continue;
    const bool v2 = dash[1] == "cgroup2";
    if (!v2 && !(dash[1] == "cgroup" && ListsCpu(dash[3]))) continue;

    // A container may have only its own subtree mounted.
    const std::string subtree = fields[3] == "/" ? "" : Unescape(fields[3]);
    const std::optional<std::string> cgroup = OwnCgroup(root, v2);
    if (!cgroup.has_value() || !absl::StartsWith(*cgroup + "/", subtree + "/")) continue;
    for (std::string path = cgroup->substr(subtree.size());; path.resize(path.rfind('/'))) {
      limit = std::min(limit, QuotaOf(absl::StrCat(root, Unescape(fields[4]), path), v2));
      if (path.empty()) break;
    }
  }
  return limit != INT_MAX ? std::optional(limit) : std::nullopt;
}

}  // namespace uk::internal
