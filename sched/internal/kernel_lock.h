// Counts as a lock of the kernel thread for as long as it lives: where libc is interposed, the
// calling thread's libc calls stay libc's own, and so neither switch nor are cancelled.

#ifndef UK_SCHED_INTERNAL_KERNEL_LOCK_H_
#define UK_SCHED_INTERNAL_KERNEL_LOCK_H_

#include "uk/sched/internal/cpu_vp.h"

namespace uk::internal {

class AsIfKernelLocked {
 public:
  AsIfKernelLocked() {
    if (self_ != nullptr) ++self_->kernel_locks;
  }
  AsIfKernelLocked(const AsIfKernelLocked&) = delete;
  AsIfKernelLocked& operator=(const AsIfKernelLocked&) = delete;
  ~AsIfKernelLocked() {
    if (self_ != nullptr) --self_->kernel_locks;
  }

 private:
  Thread* const self_ = ThisThread();
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_KERNEL_LOCK_H_
