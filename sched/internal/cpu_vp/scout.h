// Goes some way ahead of the current thread in a long run queue, and has the processor fetch the
// record and the stack that each thread will resume with. Only its cpu_vp touches it.

#ifndef UK_SCHED_INTERNAL_CPU_VP_SCOUT_H_
#define UK_SCHED_INTERNAL_CPU_VP_SCOUT_H_

#include <cstdint>

#include "uk/context/context.h"
#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {

class Scout {
 public:
  // `current` is about to yield. `switches` counts every switch of the cpu_vp. A thread leaves the
  // ring only with one, so after any that was no such yield, the scout starts afresh.
  [[gnu::always_inline]] void Advance(Thread& current, std::uint64_t switches) {
    if (switches != next_switch_) {
      place_ = current.next;
      lead_ = 0;
    }
    next_switch_ = switches + 1;
    if (lead_ < kLead) {
      ++lead_;
      Step();
    }
    Step();
  }

  const Thread* place() const { return place_; }

 private:
  static constexpr int kLead = 16;

  [[gnu::always_inline]] void Step() {
    const char* const stack = static_cast<char*>(BareSwitch::RegistersOf(place_->context).rsp);
    __builtin_prefetch(stack, /*rw=*/1);
    place_ = place_->next;
    __builtin_prefetch(&place_->next, /*rw=*/1);
  }

  Thread* place_ = nullptr;
  std::uint64_t next_switch_ = UINT64_MAX;
  int lead_ = 0;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_SCOUT_H_
