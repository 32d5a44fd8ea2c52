// How a thread is created.
//
//   uk::Spawn({.name = "indexer", .migrate = true}, Index);

#ifndef UK_SCHED_THREAD_OPTIONS_H_
#define UK_SCHED_THREAD_OPTIONS_H_

#include <cstddef>
#include <optional>
#include <string_view>

#include "uk/sched/version.h"
#include "uk/sync/deadline.h"

namespace uk {

class CpuVpSet;

inline constexpr std::size_t kMaxThreadName = 31;

// Where a thread is queued. Until it starts, an idle cpu_vp of its set may take it from there.
enum class Placement {
  // On each of the set's cpu_vps in turn. Every cpu_vp that creates threads keeps a turn of its
  // own.
  // Deep in a tree of short threads that keeps all of them busy, children stay with their creator.
  kRoundRobin,
  kLocal,  // On the creator's, if that is in the set. The fastest for fork and join.
};

struct ThreadOptions {
  // For dumps and diagnostics. Copied, and cut to kMaxThreadName bytes.
  std::string_view name{};

  // Where it may run. Null means the creator's set, or the default set for a kernel thread.
  CpuVpSet* set = nullptr;
  Placement placement = Placement::kRoundRobin;
  // Starts it on exactly this member of the set, in place of `placement`. Unless it migrates it
  // stays there, even when it rests.
  std::optional<int> cpu_vp{};

  // A power of two from kMinStackSize to kMaxStackSize. Zero means the scheduler's.
  std::size_t stack_size = 0;

  // It does not start before Resume.
  bool suspended = false;

  // Lets it move between the cpu_vps of its set whenever it suspends or yields. All code that is on
  // its stack at such a moment must be compiled with uk/context/thread_errno.h, and must not use a
  // `thread_local` on both sides of the call: compilers keep the addresses of those.
  bool migrate = false;

  // Gives it its own floating-point rounding mode and exception masks, at about 10 ns a switch.
  bool own_float_control = false;

  // How long the creator waits for another thread to end when the scheduler is at `max_threads`.
  // Deadline::Past() makes it a try.
  Deadline admission{};
  // False for a library's own thread, which should not use up a place meant for its user's.
  bool counts_to_max_threads = true;
};

}  // namespace uk

#endif  // UK_SCHED_THREAD_OPTIONS_H_
