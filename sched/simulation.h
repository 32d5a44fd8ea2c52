// A scheduler for tests, which turns a rare ordering bug into one that a seed reproduces.
//
//   absl::Status status = uk::Simulate({.seed = 7}, [] {
//     uk::Event never;
//     uk::WaitStatus timed_out = never.Wait(absl::Hours(1));  // Takes microseconds.
//   });
//
// All threads run on one cpu_vp. The seed decides which of them goes on at every synchronisation
// point: an operation of //sync, and creating, joining, cancelling, yielding, sleeping and resting.
// The clock of uk::Deadline is virtual, and jumps to the next deadline when no thread is ready.
//
// A thread that rests on a descriptor is woken by what the other threads do to it. Beyond that, it
// does not model real I/O, other kernel threads, other clocks, weak memory, or a switch between
// two plain or atomic accesses. Offload runs its function in place. Since any synchronisation point
// may switch, do not reach one while holding a SpinLock, a FifoLock or a std::mutex. With
// //syscalls:interpose_locks a std::mutex may be held, but is no synchronisation point, and the
// time limits of such locks are on other clocks.
//
// uk/sched/testing/seeds.h runs a GoogleTest body over many seeds.

#ifndef UK_SCHED_SIMULATION_H_
#define UK_SCHED_SIMULATION_H_

#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/time/time.h"
#include "uk/sched/version.h"
#include "uk/stackpool/stack.h"

namespace uk {

struct SimulationOptions {
  std::uint64_t seed = 1;

  // A step is one thread's run up to its next synchronisation point. Each takes a random time of up
  // to this. With zero, time stands still while any thread is ready, so durations are exact. With
  // more, a timeout can overtake a running thread, and a loop that spins until some time has passed
  // ends.
  absl::Duration max_step_time = absl::ZeroDuration();

  // A run that takes more steps is reported as a livelock.
  std::uint64_t max_steps = 10'000'000;

  std::size_t stack_size = kDefaultStackSize;
};

// Runs `main` as a user thread, and blocks the calling kernel thread until every thread has ended.
// An exception that escapes `main` is rethrown.
//
// Returns Aborted, with a thread dump, as soon as every thread waits with no deadline, and
// DeadlineExceeded, likewise, after `max_steps`. The threads that are left never run again, and
// their memory is not freed. A suspended thread that is never resumed gives Aborted too, as in
// Scheduler::Shutdown. InvalidArgument for a bad option; FailedPrecondition inside a simulation.
absl::Status Simulate(const SimulationOptions& options, absl::FunctionRef<void()> main);

}  // namespace uk

#endif  // UK_SCHED_SIMULATION_H_
