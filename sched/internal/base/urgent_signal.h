// SIGURG, with which the runtime gets the attention of one of its kernel threads. A stray one is
// harmless: it is ignored by default, its users must expect spurious ones, repeats do not queue up,
// and debuggers pass it on without stopping.
//
// The handler is installed when it is needed. It passes the application's own signals on to the
// handler that was there before.

#ifndef UK_SCHED_INTERNAL_BASE_URGENT_SIGNAL_H_
#define UK_SCHED_INTERNAL_BASE_URGENT_SIGNAL_H_

#include <pthread.h>

#include <csignal>

namespace uk::internal {

// Runs in the handler. Returns whether the signal was the runtime's.
using UrgentHook = bool (*)(const siginfo_t& info, void* ucontext);

// There is room for one hook.
void HandleUrgentSignal(UrgentHook hook);

// Ends the system call in which `thread` sleeps, as a handler without SA_RESTART would. It has no
// effect on a call that has yet to begin, or if the thread blocks the signal.
void InterruptByUrgentSignal(pthread_t thread);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_URGENT_SIGNAL_H_
