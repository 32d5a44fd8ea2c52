// What reactor offers to syscalls, beyond its public headers. That includes this file, and nothing
// else under reactor/internal. It never sees a back end, a poller or a reactive vp.

#ifndef UK_REACTOR_INTERNAL_INTERFACE_H_
#define UK_REACTOR_INTERNAL_INTERFACE_H_

// IWYU pragma: begin_exports
#include "uk/reactor/internal/backends/io_request.h"  // What a call asks for.
#include "uk/reactor/internal/backends/kernel_io.h"   // Asking the kernel directly.
#include "uk/reactor/internal/backends/prefetch.h"    // Overlapping cache misses.
#include "uk/reactor/internal/backends/runtime_fd.h"  // Descriptors that a forked child drops.
#include "uk/reactor/internal/gatherer.h"             // Sending what threads have gathered.
#include "uk/reactor/internal/io_wait.h"              // Waiting for requests.
// IWYU pragma: end_exports

#endif  // UK_REACTOR_INTERNAL_INTERFACE_H_
