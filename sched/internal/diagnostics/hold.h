// Holding cpu_vps still, wherever they are, so that their threads' stacks can be read.

#ifndef UK_SCHED_INTERNAL_DIAGNOSTICS_HOLD_H_
#define UK_SCHED_INTERNAL_DIAGNOSTICS_HOLD_H_

#include <span>

#include "uk/sched/internal/cpu_vp/cpu_vp_list.h"

namespace uk::internal {

// A held cpu_vp may own any lock, malloc's included. So for as long as a Hold lives, its owner must
// neither lock nor allocate.
class Hold {
 public:
  // `vps` come from `list`, and may include the caller's own. Gives up on a cpu_vp that has not
  // answered within a second: it blocks the signal, or is in an uninterruptible kernel call. The
  // caller may set a cpu_vp's `call_to_repeat` first.
  Hold(const CpuVpList& list, std::span<ListedCpuVp* const> vps);
  Hold(const Hold&) = delete;
  Hold& operator=(const Hold&) = delete;
  ~Hold();

  // If so, its `stack_pointer` and `backtrace` say where it stopped. The backtrace is empty if that
  // was in the middle of a switch.
  static bool Holds(const ListedCpuVp& vp);

 private:
  const std::span<ListedCpuVp* const> vps_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_DIAGNOSTICS_HOLD_H_
