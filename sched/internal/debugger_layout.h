// Where things are in the runtime's records. tools/gdb/ukthreads.py reads this from the process,
// and so needs no debug information.

#ifndef UK_SCHED_INTERNAL_DEBUGGER_LAYOUT_H_
#define UK_SCHED_INTERNAL_DEBUGGER_LAYOUT_H_

namespace uk::internal {

struct ListedCpuVp;

// Fills in `uk_debug_layout`, measuring on `sample`. One caller at a time.
void PublishDebuggerLayout(const ListedCpuVp& sample);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_DEBUGGER_LAYOUT_H_
