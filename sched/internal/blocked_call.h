// Hides a signal from a kernel call that it interrupts.
//
// The kernel never restarts a sleep or a poll after a signal handler, whatever SA_RESTART says. So
// the sender notes the call beforehand, and the handler steps back to make it again.

#ifndef UK_SCHED_INTERNAL_BLOCKED_CALL_H_
#define UK_SCHED_INTERNAL_BLOCKED_CALL_H_

#include <sys/types.h>

#include <array>
#include <cstdint>

namespace uk::internal {

class BlockedCall {
 public:
  // Empty unless /proc shows that kernel thread `tid` waits in a call that is safe to repeat.
  static BlockedCall Of(pid_t tid);

  // For a signal handler, with its third argument. Does nothing unless the signal made this very
  // call fail with EINTR. A relative timeout may start afresh.
  void RepeatIfInterrupted(void* ucontext) const;

 private:
  int number_ = -1;
  std::array<std::uint64_t, 8>
      registers_{};  // Six arguments, the stack pointer, the next instruction.
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BLOCKED_CALL_H_
