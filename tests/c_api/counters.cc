#include "uk/tests/c_api/counters.h"

#include "uk/reactor/runtime.h"

Counters ReadCounters() {
  const uk::SchedulerStats scheduler = uk::Runtime::Current()->stats();
  const uk::ReactorStats reactor = uk::Runtime::Current()->reactor_stats();
  Counters counters{.reserved_stacks = scheduler.stacks.mapped};
  for (const auto& vp : scheduler.cpu_vps) counters.switches += vp.switches;
  for (const auto& vp : reactor.net_vps) counters.net_vp_waits += vp.waits;
  for (const auto& vp : reactor.io_vps) counters.io_vp_waits += vp.waits;
  for (const auto& vp : reactor.wait_vps) counters.wait_vp_waits += vp.waits;
  return counters;
}
