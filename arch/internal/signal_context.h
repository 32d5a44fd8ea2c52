// The registers of the code that a signal interrupted. `ucontext` is the handler's third argument.

#ifndef UK_ARCH_INTERNAL_SIGNAL_CONTEXT_H_
#define UK_ARCH_INTERNAL_SIGNAL_CONTEXT_H_

#include <cstdint>

#include "uk/arch/platform.h"

namespace uk::internal {

std::uintptr_t InterruptedStackPointer(const void* ucontext);

// Whether the signal came inside arch::Switch. The stack may then already be another context's, and
// the unwind tables would lead astray.
bool InterruptedInSwitch(const void* ucontext);

// A system call in progress, as /proc/PID/syscall shows it.
struct SystemCallRegisters {
  int number = -1;
  std::uint64_t words[8] = {};  // Six arguments, the stack pointer, the next instruction.
};

// If the signal made this very call fail with EINTR, has it made again when the handler returns.
void RepeatIfInterrupted(const SystemCallRegisters& call, void* ucontext);

// If SA_RESTART is about to make an interrupted call again, has it fail with EINTR instead.
void FailIfRestarting(void* ucontext);

// The `sa_flags` of a handler that wakes a thread.
int WakingHandlerFlags();

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_SIGNAL_CONTEXT_H_
