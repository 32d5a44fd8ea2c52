// State that each cpu_vp has a copy of, so that serving a request shares no cache line.

#ifndef UK_HTTPD_INTERNAL_PER_CPU_VP_H_
#define UK_HTTPD_INTERNAL_PER_CPU_VP_H_

#include <array>

#include "uk/arch/cpu.h"
#include "uk/sched/this_thread.h"

namespace uk::http::internal {

// Kernel threads all use one copy, and on a very large machine so do some cpu_vps. So a T must
// still be thread-safe; its locks and atomics are just never contended.
template <typename T>
class PerCpuVp {
 public:
  T& local() { return slots_[static_cast<unsigned>(CurrentCpuVp() + 1) % kSlots].value; }

  template <typename Function>
  void ForEach(Function function) {
    for (Slot& slot : slots_) function(slot.value);
  }

 private:
  static constexpr unsigned kSlots = 128;

  struct alignas(arch::kCacheLineSize) Slot {
    T value{};
  };

  std::array<Slot, kSlots> slots_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PER_CPU_VP_H_
