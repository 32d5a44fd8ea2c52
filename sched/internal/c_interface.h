// The part of interface.h that a C header may include: the inline halves of Yield and MaybeYield.

#ifndef UK_SCHED_INTERNAL_C_INTERFACE_H_
#define UK_SCHED_INTERNAL_C_INTERFACE_H_

#include "uk/sched/internal/thread/yield.h"  // IWYU pragma: export

#endif  // UK_SCHED_INTERNAL_C_INTERFACE_H_
