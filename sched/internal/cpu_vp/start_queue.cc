#include "uk/sched/internal/cpu_vp/start_queue.h"

#include "uk/sched/cpu_vp_set.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {

Thread* StartQueue::PopFrom(int generation) {
  const LockGuard lock(lock_);
  return sizes_[generation] == 0 ? nullptr : Unlink(generation, nullptr);
}

StartQueue::Sizes StartQueue::sizes() {
  const LockGuard lock(lock_);
  return sizes_;
}

void StartQueue::Invite(const CpuVpSet& set) {
  const std::vector<std::uint64_t>& mask = SchedulerCore::StateOf(set).mask;
  const bool alone = counts_.load(std::memory_order_relaxed) < kOneStealable;
  for (std::size_t i = 0; i < (alone ? thieves_.size() : mask.size()); ++i) {
    const std::uint64_t others = alone ? 0 : thieves_[i].load(std::memory_order_relaxed);
    thieves_[i].store(others | (i < mask.size() ? mask[i] : 0), std::memory_order_relaxed);
  }
  only_set_ = alone ? &set : nullptr;
}

Thread* StartQueue::Steal(int thief) {
  constexpr std::uint32_t kPassedOverPerExtra = 32;
  Thread* taken = nullptr;
  Thread** end = &taken;
  std::uint32_t count = 0;
  std::uint32_t passed_over = 0;
  const LockGuard lock(lock_);
  for (std::uint32_t left = occupied(); left != 0; left &= left - 1) {
    const int generation = std::countr_zero(left);
    Thread* previous = nullptr;
    for (Thread* thread = lists_[generation].first; thread != nullptr;) {
      Thread* const next = thread->next;
      if (thread->stealable && thread->set->Contains(thief)) {
        *end = Unlink(generation, previous);
        end = &thread->next;
        *end = nullptr;
        if (++count > passed_over / kPassedOverPerExtra) return taken;
      } else {
        ++passed_over;
        previous = thread;
      }
      thread = next;
    }
  }
  // Nothing is left for this thief, which need not be woken or look again.
  std::atomic<std::uint64_t>& word = thieves_[thief / kBitsPerWord];
  word.store(word.load(std::memory_order_relaxed) & ~CpuVpMask::BitOf(thief),
             std::memory_order_relaxed);
  only_set_ = nullptr;
  return taken;
}

}  // namespace uk::internal
