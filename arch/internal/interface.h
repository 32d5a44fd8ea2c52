// What arch offers to the components above it, beyond its public headers. They include this file,
// and nothing else under arch/internal.
//
// Public headers include it, so it must bring in no system header with macros of its own.

#ifndef UK_ARCH_INTERNAL_INTERFACE_H_
#define UK_ARCH_INTERNAL_INTERFACE_H_

// IWYU pragma: begin_exports
#include "uk/arch/internal/fatal.h"           // Ending the process with a message.
#include "uk/arch/internal/jump.h"            // A function that leaves no frame.
#include "uk/arch/internal/kernel_mutex.h"    // A mutex that never suspends a user thread.
#include "uk/arch/internal/sanitizers.h"      // Which sanitizer the build has.
#include "uk/arch/internal/signal_context.h"  // The registers that a signal saved.
#include "uk/arch/internal/sys.h"             // The raw system call.
#include "uk/arch/internal/thread_pointer.h"  // Thread-local pointers that survive a migration.
#include "uk/arch/internal/tls_blocks.h"      // Whether an address is thread-local.
#include "uk/arch/internal/unwind.h"          // Backtraces of a suspended context.
// IWYU pragma: end_exports

#endif  // UK_ARCH_INTERNAL_INTERFACE_H_
