// Load balance between cpu_vps that all still switch. An idle one takes threads that have not
// started, and a busy one gives an idle one threads that migrate. For the rest, see rescue.cc.
//
// A thief looks only at the cpu_vps that have their bit among the scheduler's *offers*. It is set
// for one that is busy while its start queue has stealable threads. To keep that word quiet, it is
// cleared only by a thief that finds none. The thief clears and then reads the queue again; a
// creator pushes and then reads the bit; all are seq_cst, so one of them sets it again if need be.

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {

// Calls `visit` with each other cpu_vp that is busy and has stealable threads, until it returns
// true.
template <typename Visit>
bool CpuVp::FindOffer(Visit visit) {
  CpuVpMask& offers = scheduler_.offers();
  const auto all = [](int, std::uint64_t bits) { return bits; };
  return offers.Find(index_, all, [&](int index) {
    if (index == index_) return false;
    CpuVp& other = scheduler_.cpu_vp(index);
    if (!other.start_.has_stealable()) {
      offers.Remove(index);
      if (!other.start_.has_stealable()) return false;
      other.Offer();  // A cpu_vp may have missed the bit just now, and gone to sleep.
    }
    return other.busy() && visit(other);
  });
}

// Only from a busy cpu_vp. One that is just waking up keeps its threads, or an acceptor's cpu_vp
// would take back every connection that it had dealt out.
bool CpuVp::Steal() {
  return FindOffer([this](CpuVp& victim) {
    StartQueue& queue = victim.start_;
    Thread* const first = queue.MayHaveThreadFor(index_) ? queue.Steal(index_) : nullptr;
    if (first == nullptr) return false;
    for (Thread* more = first->next; more != nullptr; ++steals_) {
      start_.Push(*std::exchange(more, more->next), /*fence=*/true);
    }
    ++steals_;
    // Behind a thread that has just come, it could wait for long, with another cpu_vp asleep.
    start_.PushOwn(*first);
    return true;
  });
}

void CpuVp::Offer() {
  scheduler_.offers().Add(index_);
  WakeThief();
}

// Wakes one sleeper that may run a thread of this cpu_vp's start queue.
bool CpuVp::WakeThief() {
  return scheduler_.sleepers().Find(
      0, [this](int word, std::uint64_t asleep) { return start_.ThievesAmong(word, asleep); },
      [this](int index) { return scheduler_.cpu_vp(index).WakeIfAsleep(); });
}

// This cpu_vp may have been woken to steal, and has found other work, or only part of what there
// is, or only threads of other sets. It steals here and not on its next turn, by when a long thread
// may have arrived.
void CpuVp::PassOnWakeUp() {
  if (!scheduler_.has_sleepers()) return;
  FindWork();
  FindOffer([](CpuVp& other) { return other.WakeThief(); });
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
