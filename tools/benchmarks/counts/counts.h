// Counts what makes many CPUs slow, on a machine that has few.
//
// With --config=counted, the compiler calls a hook for every load and store, as it would for
// ThreadSanitizer. counts.cc has those hooks in place of the sanitizer, and takes each kernel
// thread for a CPU with a cache of its own. The runtime has no part in the counting.

#ifndef UK_TOOLS_BENCHMARKS_COUNTS_COUNTS_H_
#define UK_TOOLS_BENCHMARKS_COUNTS_COUNTS_H_

#include <cstddef>
#include <cstdint>

namespace uk::bench {

struct Counts {
  // System calls that wake a kernel thread: writes to an eventfd, and futex wakes.
  std::uint64_t wake_ups;
  // Visits to the record of another cpu_vp, such as to steal or to find a sleeper. Accesses to one
  // record with none to another in between count once.
  std::uint64_t probes;
  // Stores that take a cache line from another kernel thread.
  std::uint64_t shared_writes;
};

// Since the start of the process.
Counts CountsSoFar();

// Says that the calling kernel thread is a cpu_vp with this record.
void NoteOwnRecord(const void* start, std::size_t size);

}  // namespace uk::bench

#endif  // UK_TOOLS_BENCHMARKS_COUNTS_COUNTS_H_
