// A copy of what every thread is doing at one moment.

#ifndef UK_SCHED_INTERNAL_DIAGNOSTICS_SNAPSHOT_H_
#define UK_SCHED_INTERNAL_DIAGNOSTICS_SNAPSHOT_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "uk/sched/internal/base/backtrace.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sched/thread_dump.h"

namespace uk::internal {

class SchedulerCore;

struct ThreadSnapshot {
  // In the order of a dump.
  enum class State : std::uint8_t {
    kRunning,
    kUnknown,
    kReady,
    kStackless,
    kParked,
    kResting,
    kUnstarted,
    kSuspended
  };

  ThreadSlot* slot = nullptr;
  std::uint64_t id = 0;
  std::array<char, kMaxThreadName + 1> name{};
  State state = State::kUnknown;  // Stays so if its cpu_vp did not answer.
  int scheduler = 0;              // Counted from 0 in each snapshot.
  int cpu_vp = 0;
  Wait wait;                  // If it is parked or rests.
  std::uint64_t blocker = 0;  // The id of the thread that it joins, or that holds its mutex.
  Frames frames;              // Equal stacks share their storage.
};

struct Snapshot {
  std::vector<ThreadSnapshot> threads;
  int schedulers = 0;
  std::size_t cpu_vps = 0;
  std::size_t silent_cpu_vps = 0;  // Those that did not answer.
  Deadline time;
  std::vector<void*> frames;
};

// Of every scheduler, or of `only`.
Snapshot TakeSnapshot(const SchedulerCore* only = nullptr);

// The text of a thread dump.
std::string Describe(const Snapshot& snapshot, const ThreadDumpOptions& options);

// A thread's name in quotes, with control characters and bytes beyond ASCII escaped.
std::string QuoteName(std::string_view name);

// Copies the name of a thread that may be renaming itself.
std::array<char, kMaxThreadName + 1> PeekName(const Thread& thread);

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_DIAGNOSTICS_SNAPSHOT_H_
