#include "uk/sched/internal/yield.h"

#include <sched.h>

#include "uk/sched/internal/cpu_vp.h"

namespace {

using uk::internal::BareSwitch;
using uk::internal::CpuVp;

[[gnu::noinline, gnu::cold]] uk_sched_turn YieldInPlace(CpuVp* vp) {
  if (vp != nullptr) {
    uk::arch::Registers& own = BareSwitch::RegistersOf(vp->running()->context);
    vp->Yield();
    return {&own, &own};
  }
  sched_yield();
  uk::internal::SetHostErrno(&errno);
  static thread_local uk::arch::Registers scratch;
  return {&scratch, &scratch};
}

}  // namespace

// It must stay a call that the optimiser cannot see into, also at link time.
#ifdef __clang__
[[gnu::noinline]]
#else
[[gnu::noipa]]
#endif
uk_sched_turn
uk_sched_pass_turn() {
  CpuVp* const vp = uk::internal::ThisCpuVp();
  if (vp == nullptr || !BareSwitch::Suffices(vp->current_context())) [[unlikely]] {
    return YieldInPlace(vp);
  }
  uk::Context& from = vp->current_context();
  return {&BareSwitch::RegistersOf(from), &BareSwitch::RegistersOf(vp->PassTurn())};
}
