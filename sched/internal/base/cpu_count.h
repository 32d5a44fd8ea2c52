// Which CPUs the process may use, and how much of them.

#ifndef UK_SCHED_INTERNAL_BASE_CPU_COUNT_H_
#define UK_SCHED_INTERNAL_BASE_CPU_COUNT_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace uk::internal {

// The caller's affinity mask, ascending. Never empty.
std::vector<int> AllowedCpus();

absl::Status PinCallerTo(const std::vector<int>& cpus);

// The tightest CPU quota of the process's cgroup (v1 or v2) and its ancestors, in CPUs, rounded up.
// `root` is put before every path that is read.
std::optional<int> CgroupCpuLimit(const std::string& root);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_CPU_COUNT_H_
