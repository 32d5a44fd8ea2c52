#include "uk/sched/internal/cpu_vp/debugger_layout.h"

#include <cstdio>

#include "uk/sched/internal/cpu_vp/cpu_vp_list.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sync/mutex.h"

// Pairs of the form "name=number ". Text, so that a script of another version misses a name rather
// than misreads a number.
extern "C" {
[[gnu::used, gnu::visibility("default")]] char uk_debug_layout[1024];
}

namespace uk::internal {
namespace {

std::size_t Distance(const void* record, const void* member) {
  return static_cast<const char*>(member) - static_cast<const char*>(record);
}

}  // namespace

void PublishDebuggerLayout(const ListedCpuVp& sample) {
  if (uk_debug_layout[0] != '\0') return;
  std::size_t length = 0;
  const auto add = [&](const char* name, std::size_t number) {
    length += std::snprintf(uk_debug_layout + length, sizeof uk_debug_layout - length, "%s=%zu ",
                            name, number);
  };
  const ThreadTableLayout table = LayoutOfThreadTable();
  add("table.pointer", reinterpret_cast<std::uintptr_t>(table.pointer));
  add("table.slabs", table.slabs);
  add("slab.slots", table.slots);
  add("slab.touched", table.touched);

  add("listed.parker", Distance(&sample, &sample.installed_parker));
  add("listed.vp", Distance(&sample, &sample.vp));
  add("listed.tid", Distance(&sample, &sample.tid));
  add("listed.index", Distance(&sample, &sample.index));
  add("listed.next", Distance(&sample, &sample.next));

  const Thread& thread = *sample.dispatcher;
  add("thread.registers", Distance(&thread, &thread.context));
  add("thread.vp", Distance(&thread, &thread.vp));
  add("thread.state", Distance(&thread, &thread.state));
  add("thread.wait", Distance(&thread, &thread.current_wait));
  add("thread.stack", Distance(&thread, &thread.stack));
  add("thread.name", Distance(&thread, thread.given_name()));

  const Wait wait;
  add("wait.what", Distance(&wait, &wait.what));
  add("wait.object", Distance(&wait, &wait.object));
  add("wait.fd", Distance(&wait, &wait.fd));

  add("mutex.flag_bits", kMutexFlagBits);

  const ThreadSlot slot{};
  add("slot.size", sizeof slot);
  add("slot.status", Distance(&slot, &slot.status));
  add("status.flag_bits", ThreadSlot::kFlagBits);
  add("status.ended", ThreadSlot::kEnded);
  add("status.suspended", ThreadSlot::kSuspended);
  add("state.unstarted", static_cast<std::size_t>(Thread::State::kUnstarted));
  add("state.garbage", static_cast<std::size_t>(Thread::State::kGarbage));
  add("state.parked", static_cast<std::size_t>(Thread::State::kParked));
  add("state.resting", static_cast<std::size_t>(Thread::State::kResting));
}

}  // namespace uk::internal
