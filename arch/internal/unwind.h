// Looking at code that is not running.

#ifndef UK_ARCH_INTERNAL_UNWIND_H_
#define UK_ARCH_INTERNAL_UNWIND_H_

#include "uk/arch/switch.h"

// Calls `function(argument)` on the current stack, under a frame whose unwind information names the
// code suspended in `registers` as its caller. A backtrace taken inside walks that code's stack.
extern "C" void uk_arch_call_as(const uk::arch::Registers* registers, void (*function)(void*),
                                void* argument);

#endif  // UK_ARCH_INTERNAL_UNWIND_H_
