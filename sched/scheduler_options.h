// How a Scheduler is set up. RuntimeOptions begins with the same fields.
//
//   uk::Scheduler::Start({.cpu_vps = 4, .stack_size = 256 << 10});

#ifndef UK_SCHED_SCHEDULER_OPTIONS_H_
#define UK_SCHED_SCHEDULER_OPTIONS_H_

#include <cstddef>

#include "uk/sched/version.h"
#include "uk/stackpool/stack_pool.h"

// Each field, as FIELD(type, name, default). A base class would not do, because a designated
// initialiser cannot name what a struct inherits. Programs rely on the order.
// clang-format off
#define UK_INTERNAL_SCHEDULER_OPTIONS(FIELD)                                               \
  /* How many kernel threads run user threads. Zero means DefaultCpuVpCount(). */          \
  FIELD(int, cpu_vps, 0)                                                                   \
  /* Binds cpu_vp i to the i-th CPU of the caller's affinity mask, wrapping around. */     \
  FIELD(bool, pin_cpu_vps, false)                                                          \
  /* The size in bytes of a stack, for a thread that asks for no other. */                 \
  FIELD(std::size_t, stack_size, kDefaultStackSize)                                        \
  /* How the end of each stack is guarded. */                                              \
  FIELD(StackGuard, stack_guard, StackGuard::kAuto)                                        \
  /* Stacks to reserve at start-up. */                                                     \
  FIELD(std::size_t, prefill_stacks, 0)                                                    \
  /* With this many threads alive, not counting Run's main, a creator waits. Zero means */ \
  /* no bound. */                                                                          \
  FIELD(std::size_t, max_threads, 0)                                                       \
  /* The most kernel threads that Offload uses. They start on demand. */                   \
  FIELD(int, offload_threads, 16)
// clang-format on

#define UK_INTERNAL_DECLARE_OPTION(Type, name, initial) Type name = initial;

namespace uk {

inline constexpr int kMaxCpuVps = 1024;

// How many CPUs the process can keep busy: the smaller of its affinity mask and its cgroup quota,
// rounded up.
int DefaultCpuVpCount();

struct SchedulerOptions {
  UK_INTERNAL_SCHEDULER_OPTIONS(UK_INTERNAL_DECLARE_OPTION)
};

}  // namespace uk

#endif  // UK_SCHED_SCHEDULER_OPTIONS_H_
