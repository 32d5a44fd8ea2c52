// The parts of Yield and MaybeYield that are compiled into their callers. For C and C++.
//
// A function that switches returns to another thread's call site, which the processor mispredicts,
// and it must save every callee-saved register. That doubles the cost. So the call here returns
// before the switch, and the caller saves only what it has live.
//
// No branch may come between the call and the switch. A function whose `target` attribute adds
// registers that the switch does not name then still has none of them live, having made a call.

#ifndef UK_SCHED_INTERNAL_THREAD_YIELD_H_
#define UK_SCHED_INTERNAL_THREAD_YIELD_H_

#include "uk/arch/internal/c_interface.h"
#include "uk/sched/version.h"

#ifdef __cplusplus
extern "C" {
#endif

// Two arch::Registers.
struct uk_sched_turn {
  void* from;
  const void* to;
};

// Makes the next thread current. In the rare cases it yields by itself, and `to` is `from`.
__attribute__((nothrow)) struct uk_sched_turn uk_sched_pass_turn(void);

extern inline __attribute__((gnu_inline, always_inline)) void uk_sched_yield(void) {
  struct uk_sched_turn turn = uk_sched_pass_turn();
  UK_ARCH_SWITCH(turn.from, turn.to);
}

__attribute__((nothrow, cold)) void uk_sched_check_slice(void);

// The flag is the kernel thread's: see slice.h.
extern inline __attribute__((gnu_inline, always_inline)) void uk_sched_maybe_yield(void) {
  void* slice_may_be_over;
  UK_ARCH_READ_THREAD_POINTER(uk_sched_slice_may_be_over, slice_may_be_over);
  if (__builtin_expect(slice_may_be_over != 0, 0)) uk_sched_check_slice();
}

#ifdef __cplusplus
}
#endif

#endif  // UK_SCHED_INTERNAL_THREAD_YIELD_H_
