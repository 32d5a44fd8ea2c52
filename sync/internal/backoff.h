#ifndef UK_SYNC_INTERNAL_BACKOFF_H_
#define UK_SYNC_INTERNAL_BACKOFF_H_

#include <sched.h>

#include "uk/arch/cpu.h"

namespace uk::internal {

// Busy-waits for another kernel thread. After a while it offers the CPU, since with more kernel
// threads than cores the other one may need this very core.
class Backoff {
 public:
  void Wait() {
    if (pauses_ < kMaxPauses) {
      ++pauses_;
      arch::Pause();
    } else {
      sched_yield();
    }
  }

 private:
  static constexpr int kMaxPauses = 128;
  int pauses_ = 0;
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_BACKOFF_H_
