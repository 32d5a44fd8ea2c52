// A group of cpu_vps in which threads are created. A thread never leaves its set.
//
//   absl::StatusOr<uk::CpuVpSet*> batch = scheduler.CreateSet({2, 3});
//   uk::Spawn({.set = *batch}, Crunch);
//
// Threads on one cpu_vp cooperate, but the kernel preempts cpu_vps. So a set that computes without
// yielding does not hold up a set that shares no cpu_vp with it.

#ifndef UK_SCHED_CPU_VP_SET_H_
#define UK_SCHED_CPU_VP_SET_H_

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/cpu_vp/set_state.h"
#include "uk/sched/version.h"

namespace uk {
namespace internal {
class SchedulerCore;
}  // namespace internal

// Lives as long as its scheduler. Thread-safe.
class CpuVpSet {
 public:
  // The indices of its members, ascending.
  std::span<const int> cpu_vps() const { return members_; }

  bool Contains(int cpu_vp) const {
    return std::binary_search(members_.begin(), members_.end(), cpu_vp);
  }

  // The next member by round robin.
  int NextCpuVp() {
    if (members_.size() == 1) return members_[0];
    return members_[turn_.fetch_add(1, std::memory_order_relaxed) % members_.size()];
  }

 private:
  friend class internal::SchedulerCore;

  CpuVpSet(internal::SchedulerCore& scheduler, std::vector<int> members)
      : scheduler_(scheduler), members_(std::move(members)), state_(members_) {}

  internal::SchedulerCore& scheduler_;
  const std::vector<int> members_;
  alignas(arch::kCacheLineSize) std::atomic<std::uint64_t> turn_{0};
  mutable internal::SetState state_;
};

}  // namespace uk

#endif  // UK_SCHED_CPU_VP_SET_H_
