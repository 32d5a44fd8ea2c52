#include "uk/sched/internal/cpu_vp/slice.h"

#include "uk/arch/internal/interface.h"

namespace uk::internal {

// Set if it is not null. See yield.h for its reader.
UK_DEFINE_THREAD_POINTER(void, uk_sched_slice_may_be_over, nullptr);

void Slice::Enable() { Ticker::Raise(&uk_sched_slice_may_be_over); }

bool Slice::IsUsedUp(std::uint64_t run, Ticker& ticker) {
  const Deadline now = Deadline::Now();
  if (run != run_) {
    run_ = run;
    end_ = now + kLength;
    ticker.LowerUntil(&uk_sched_slice_may_be_over, end_);
    return false;
  }
  // With no ticker the flag stays set, and every call comes here.
  if (now < end_) return false;
  run_ = kNoRun;
  return true;
}

}  // namespace uk::internal
