// Hides a signal from a kernel call that it interrupts.
//
// The kernel never restarts a sleep or a poll after a signal handler, whatever SA_RESTART says. So
// the sender notes the call beforehand, and the handler steps back to make it again.

#ifndef UK_SCHED_INTERNAL_BASE_BLOCKED_CALL_H_
#define UK_SCHED_INTERNAL_BASE_BLOCKED_CALL_H_

#include <sys/types.h>

#include "uk/arch/internal/interface.h"

namespace uk::internal {

class BlockedCall {
 public:
  // Empty unless /proc shows that kernel thread `tid` waits in a call that is safe to repeat.
  static BlockedCall Of(pid_t tid);

  // For a signal handler, with its third argument. Does nothing unless the signal made this very
  // call fail with EINTR. A relative timeout may start afresh.
  void RepeatIfInterrupted(void* ucontext) const { internal::RepeatIfInterrupted(call_, ucontext); }

 private:
  SystemCallRegisters call_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_BLOCKED_CALL_H_
