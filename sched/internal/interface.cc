#include "uk/sched/internal/interface.h"

#include <utility>
#include <vector>

#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread/thread_table.h"

namespace uk::internal {

bool CpuVpHasWork() { return ThisCpuVp()->HasWork(); }

bool StalledLately(Deadline now) { return ThisCpuVp()->scheduler().IsAlert(now); }

bool OthersAreReady() { return ThisCpuVp()->OthersAreReady(); }

std::function<void()> AsHelper(std::function<void()> body) {
  const CpuVp* const vp = ThisCpuVp();
  std::vector<int> cpus = vp != nullptr ? vp->scheduler().ticker().cpus() : std::vector<int>();
  return [cpus = std::move(cpus), body = std::move(body)] {
    if (!cpus.empty()) PinCallerTo(cpus).IgnoreError();
    body();
  };
}

CpuVpSet* DefaultSetOfCaller() {
  const CpuVp* const vp = ThisCpuVp();
  return vp != nullptr ? &vp->scheduler().default_set() : nullptr;
}

static_assert(alignof(ThreadSlot) % kSlotAlignment == 0);

std::uintptr_t SlotOf(ThreadRef thread) {
  return reinterpret_cast<std::uintptr_t>(ThreadSlot::Of(thread));
}

ThreadRef ThreadInSlot(std::uintptr_t slot) { return reinterpret_cast<ThreadSlot*>(slot)->Ref(); }

}  // namespace uk::internal
