// One copy of some state for each cpu_vp, so that threads on different CPUs share no cache line.
//
//   uk::PerCpuVp<std::atomic<long>> requests;
//   requests.local().fetch_add(1, std::memory_order_relaxed);  // In each request.
//
//   long total = 0;
//   requests.ForEach([&](const std::atomic<long>& count) { total += count; });
//
// A T must still be thread-safe. Kernel threads all use one copy, cpu_vps share copies if there are
// several schedulers or more than 127 in one, and a thread that rests or migrates may move. Its
// locks and atomics are just seldom contended.

#ifndef UK_SCHED_PER_CPU_VP_H_
#define UK_SCHED_PER_CPU_VP_H_

#include <array>

#include "uk/arch/cpu.h"
#include "uk/sched/this_thread.h"

namespace uk {

// It holds 128 value-initialised copies of at least a cache line each, so keep it off the stack.
template <typename T>
class PerCpuVp {
 public:
  // The copy of the caller's cpu_vp.
  T& local() { return slots_[static_cast<unsigned>(CurrentCpuVp() + 1) % kSlots].value; }

  // Calls `function` with each copy, used or not.
  template <typename Function>
  void ForEach(Function function) {
    for (Slot& slot : slots_) function(slot.value);
  }
  template <typename Function>
  void ForEach(Function function) const {
    for (const Slot& slot : slots_) function(slot.value);
  }

 private:
  static constexpr unsigned kSlots = 128;

  struct Slot {
    alignas(T) alignas(arch::kCacheLineSize) T value{};
  };

  std::array<Slot, kSlots> slots_;
};

}  // namespace uk

#endif  // UK_SCHED_PER_CPU_VP_H_
