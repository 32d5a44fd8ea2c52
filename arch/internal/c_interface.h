// The part of interface.h that a C header may include: the switch and the thread pointer as macros.

#ifndef UK_ARCH_INTERNAL_C_INTERFACE_H_
#define UK_ARCH_INTERNAL_C_INTERFACE_H_

#include "uk/arch/internal/instructions.h"  // IWYU pragma: export

#endif  // UK_ARCH_INTERNAL_C_INTERFACE_H_
