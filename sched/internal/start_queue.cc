#include "uk/sched/internal/start_queue.h"

#include "uk/sched/cpu_vp_set.h"

namespace uk::internal {

Thread* StartQueue::PopInRotation() {
  const LockGuard lock(lock_);
  if (occupied_ == 0) return nullptr;
  do {
    rotation_ = (rotation_ + 1) % kGenerations;
  } while (lists_[rotation_].first == nullptr);
  return Unlink(rotation_, nullptr);
}

Thread* StartQueue::Steal(int thief) {
  // The owner spins while we look, so pass over only so many threads of other sets.
  constexpr int kMaxPassedOver = 256;
  const LockGuard lock(lock_);
  for (std::uint32_t left = occupied_; left != 0; left &= left - 1) {
    const int generation = std::countr_zero(left);
    Thread* previous = nullptr;
    Thread* thread = lists_[generation].first;
    for (int i = 0; thread != nullptr && i < kMaxPassedOver; ++i) {
      if (thread->stealable && thread->set->Contains(thief)) return Unlink(generation, previous);
      previous = thread;
      thread = thread->next;
    }
  }
  return nullptr;
}

}  // namespace uk::internal
