// The time slice of a cpu_vp's running thread, for MaybeYield.
//
// Reading a clock takes ten times as long as MaybeYield may, and counting calls goes wrong when the
// loop's pace changes. So MaybeYield reads a flag of its kernel thread. The first call of a run
// finds it set, clears it, and has the ticker set it again when the slice ends. A program that
// never calls MaybeYield has no ticker, and pays nothing at a switch.

#ifndef UK_SCHED_INTERNAL_CPU_VP_SLICE_H_
#define UK_SCHED_INTERNAL_CPU_VP_SLICE_H_

#include <cstdint>

#include "uk/sched/internal/base/ticker.h"
#include "uk/sync/deadline.h"

namespace uk::internal {

// For its cpu_vp's kernel thread only.
class Slice {
 public:
  static constexpr absl::Duration kLength = absl::Milliseconds(1);

  // Sets the flag for the first time. On other kernel threads it is never set.
  static void Enable();

  // Called with the flag set. `run` is the count of switches, which names the present run.
  bool IsUsedUp(std::uint64_t run, Ticker& ticker);

 private:
  static constexpr std::uint64_t kNoRun = UINT64_MAX;

  std::uint64_t run_ = kNoRun;  // The one that `end_` belongs to.
  Deadline end_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_SLICE_H_
