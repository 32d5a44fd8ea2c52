// Load balance. An idle cpu_vp takes threads that have not started. A started thread is never
// taken: its own dispatcher gives it away, so the ring needs no lock.

#include "uk/sched/internal/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {

// Only from a busy cpu_vp. One that is just waking up keeps its threads, or an acceptor's cpu_vp
// would take back every connection that it had dealt out.
bool CpuVp::Steal() {
  const int count = scheduler_.cpu_vp_count();
  for (int step = 1; step < count; ++step) {
    CpuVp& victim = scheduler_.cpu_vp(index_ + step - (index_ + step < count ? 0 : count));
    if (!victim.start_.has_stealable() || !victim.busy()) continue;
    if (Thread* thread = victim.start_.Steal(index_)) {
      ++steals_;
      // Behind a thread that has just come, it could wait for long, with another cpu_vp asleep.
      start_.PushOwn(*thread);
      return true;
    }
  }
  return false;
}

// This cpu_vp may have been woken to steal, and has found other work, or only part of what there
// is. It steals here and not on its next turn, by when a long thread may have arrived.
void CpuVp::PassOnWakeUp() {
  if (!scheduler_.has_sleepers() || !FindWork()) return;
  for (int index = 0; index < scheduler_.cpu_vp_count(); ++index) {
    CpuVp& other = scheduler_.cpu_vp(index);
    if (index != index_ && other.start_.has_stealable() && other.busy()) {
      return scheduler_.WakeThieves();
    }
  }
}

// Gives up to half of the ready threads to a sleeping cpu_vp, if they may migrate there.
void CpuVp::GiveAway() {
  constexpr int kMaxExamined = 64;
  if (ring_.size() < 2 || !scheduler_.has_sleepers()) return;
  CpuVp* taker = nullptr;
  Thread* previous = &dispatcher_;
  std::uint64_t to_give = ring_.size() / 2;
  for (int i = 0; i < kMaxExamined && to_give > 0 && previous->next != &dispatcher_; ++i) {
    Thread& thread = *previous->next;
    if (thread.migrates && thread.pins == 0) {
      if (taker == nullptr) taker = scheduler_.FindSleeper(*thread.set);
      if (taker != nullptr && thread.set->Contains(taker->index_)) {
        ring_.RemoveAfter(*previous);
        thread.state = Thread::State::kParked;
        thread.current_wait = nullptr;  // Its last wait is gone from its stack.
        thread.arriving = true;
        thread.vp = taker;
        taker->Post(thread);
        --to_give;
        continue;
      }
    }
    previous = &thread;
  }
}

}  // namespace uk::internal
