#include "uk/sched/internal/thread/yield.h"

#include <sched.h>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sync/internal/interface.h"

namespace {

using uk::internal::BareSwitch;
using uk::internal::CpuVp;
using uk::internal::Thread;

[[gnu::noinline, gnu::cold]] uk_sched_turn YieldWithState(Thread& self) {
  self.vp->Yield();
  return {&BareSwitch::RegistersOf(self.context), &BareSwitch::RegistersOf(self.context)};
}

[[gnu::noinline, gnu::cold]] uk_sched_turn YieldKernelThread() {
  sched_yield();
  static thread_local uk::arch::Registers scratch;
  return {&scratch, &scratch};
}

}  // namespace

// It must stay a call that the optimiser cannot see into, also at link time.
#ifdef __clang__
#define UK_OPAQUE gnu::noinline
#else
#define UK_OPAQUE gnu::noipa
#endif

[[UK_OPAQUE, gnu::nothrow, gnu::aligned(uk::arch::kCacheLineSize)]] uk_sched_turn
uk_sched_pass_turn() {
  CpuVp* const vp = uk::internal::ThisCpuVp();
  if (vp == nullptr) [[unlikely]] {
    return YieldKernelThread();
  }
  Thread& self = *static_cast<Thread*>(uk::internal::InstalledParker());
  if (!BareSwitch::Suffices()) [[unlikely]] {
    return YieldWithState(self);
  }
  if (vp->IsCrowded()) [[unlikely]] {
    vp->FetchAhead(self);
  }
  uk::Context& next = vp->PassTurn(self);
  BareSwitch::SwapErrno(self.context, next);
  return {&BareSwitch::RegistersOf(self.context), &BareSwitch::RegistersOf(next)};
}

[[gnu::nothrow]] void uk_sched_check_slice() {
  if (uk::internal::CurrentSimulator() != nullptr) return uk::internal::SchedulePoint();
  if (uk::internal::ThisThread() != nullptr) uk::internal::ThisCpuVp()->CheckSlice();
}
