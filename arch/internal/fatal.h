// The one way in which any component ends the process.

#ifndef UK_ARCH_INTERNAL_FATAL_H_
#define UK_ARCH_INTERNAL_FATAL_H_

#include "uk/arch/platform.h"

namespace uk::internal {

// Writes "ukthreads: " and the message to standard error, then aborts.
[[noreturn, gnu::cold, gnu::format(printf, 1, 2)]] void Fatal(const char* format, ...);

// Writes to standard error past stdio and any interposed `write`. Safe in a signal handler.
void WriteDiagnostic(const char* text);

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_FATAL_H_
