// For a tool that tells accesses to a cpu_vp's record from others.

#ifndef UK_SCHED_TESTING_CPU_VP_RECORD_H_
#define UK_SCHED_TESTING_CPU_VP_RECORD_H_

#include <cstddef>
#include <span>

namespace uk::test {

// It holds the cpu_vp's queues, its depot and its state. Call this on a user thread.
std::span<const std::byte> RecordOfThisCpuVp();

}  // namespace uk::test

#endif  // UK_SCHED_TESTING_CPU_VP_RECORD_H_
