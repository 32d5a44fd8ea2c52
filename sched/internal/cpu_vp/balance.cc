// Load balance between cpu_vps that all still switch. An idle one takes threads that have not
// started, and a busy one gives an idle one threads that migrate. For the rest, see rescue.cc.

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {

// Only from a busy cpu_vp. One that is just waking up keeps its threads, or an acceptor's cpu_vp
// would take back every connection that it had dealt out.
bool CpuVp::Steal() {
  const int count = scheduler_.cpu_vp_count();
  for (int step = 1; step < count; ++step) {
    CpuVp& victim = scheduler_.cpu_vp(index_ + step - (index_ + step < count ? 0 : count));
    StartQueue& queue = victim.start_;
    if (!queue.has_stealable() || !queue.MayHaveThreadFor(index_) || !victim.busy()) continue;
    Thread* const first = queue.Steal(index_);
    if (first == nullptr) continue;
    for (Thread* more = first->next; more != nullptr; ++steals_) {
      start_.Push(*std::exchange(more, more->next), /*fence=*/true);
    }
    ++steals_;
    // Behind a thread that has just come, it could wait for long, with another cpu_vp asleep.
    start_.PushOwn(*first);
    return true;
  }
  return false;
}

// Wakes one sleeper that may run a thread of this cpu_vp's start queue.
bool CpuVp::WakeThief() {
  if (!scheduler_.has_sleepers()) return false;
  for (int index = 0; index < scheduler_.cpu_vp_count(); ++index) {
    if (start_.MayHaveThreadFor(index) && scheduler_.cpu_vp(index).WakeIfAsleep()) return true;
  }
  return false;
}

// This cpu_vp may have been woken to steal, and has found other work, or only part of what there
// is, or only threads of other sets. It steals here and not on its next turn, by when a long thread
// may have arrived.
void CpuVp::PassOnWakeUp() {
  if (!scheduler_.has_sleepers()) return;
  FindWork();
  for (int index = 0; index < scheduler_.cpu_vp_count(); ++index) {
    CpuVp& other = scheduler_.cpu_vp(index);
    if (index != index_ && other.start_.has_stealable() && other.busy() && other.WakeThief())
      return;
  }
}

// Gives up to half of the ready threads to a sleeping cpu_vp, if they may migrate there. A thread
// that only rests stays: it is quick as a rule, and moving its descriptor's watch is not.
void CpuVp::GiveAway() {
  const std::uint64_t ready = ring_.size() + depot_.size();
  if (ready < 2 || depot_.empty() || !scheduler_.has_sleepers()) return;
  CpuVp* taker = nullptr;
  const CpuVpSet* all_busy = nullptr;
  Thread* given = depot_.Take(ready / 2, [&](const Thread& thread) {
    if (!thread.migrates || thread.set == all_busy) return false;
    if (taker == nullptr) taker = scheduler_.FindSleeper(*thread.set);
    if (taker == nullptr) all_busy = thread.set;
    return taker != nullptr && thread.set->Contains(taker->index_);
  });
  while (given != nullptr) taker->Deposit(*std::exchange(given, given->next));
}

}  // namespace uk::internal
