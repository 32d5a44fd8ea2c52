// Where things are in the runtime's records. tools/gdb/ukthreads.py reads this from the process,
// and so needs no debug information.

#ifndef UK_SCHED_INTERNAL_CPU_VP_DEBUGGER_LAYOUT_H_
#define UK_SCHED_INTERNAL_CPU_VP_DEBUGGER_LAYOUT_H_

#include <cstddef>

namespace uk::internal {

struct ListedCpuVp;

struct ThreadTableLayout {
  const void* pointer;  // Where the table's address is kept.
  std::size_t slabs;    // The offset in the table of a vector of pointers to slabs.
  std::size_t slots;    // The offsets in a slab of the address of its slots,
  std::size_t touched;  // and of their number.
};

// Defined beside those types, in thread_table.cc.
ThreadTableLayout LayoutOfThreadTable();

// Fills in `uk_debug_layout`, measuring on `sample`. One caller at a time.
void PublishDebuggerLayout(const ListedCpuVp& sample);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_DEBUGGER_LAYOUT_H_
