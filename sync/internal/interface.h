// What sync offers to the components above it, beyond its public headers: the means to wait, and to
// be the thread that waits. They include this file, and nothing else under sync/internal.

#ifndef UK_SYNC_INTERNAL_INTERFACE_H_
#define UK_SYNC_INTERNAL_INTERFACE_H_

// IWYU pragma: begin_exports
#include "uk/sync/internal/backoff.h"           // Busy-waiting for another kernel thread.
#include "uk/sync/internal/cancellable_lock.h"  // A lock whose wait can be cancelled.
#include "uk/sync/internal/futex.h"             // Putting a kernel thread to sleep.
#include "uk/sync/internal/parker.h"            // How any thread waits and is woken.
#include "uk/sync/internal/simulator.h"         // The hooks of a simulation.
#include "uk/sync/internal/wait_queue.h"        // A queue of waiting threads.
// IWYU pragma: end_exports

#endif  // UK_SYNC_INTERNAL_INTERFACE_H_
