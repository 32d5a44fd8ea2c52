// What every user thread of the process is doing, as text.
//
//   std::cerr << uk::DumpThreads();
//
//   // Until `dumper` goes, `kill -QUIT PID` writes the dump to standard error.
//   absl::StatusOr<std::unique_ptr<uk::ThreadDumpOnSignal>> dumper =
//       uk::ThreadDumpOnSignal::Install(SIGQUIT);
//
// A dump gives each thread's name, id, state, cpu_vp, what it waits on, and its backtrace. Threads
// in the same state with the same stack share an entry. docs/debugging.md shows one.

#ifndef UK_SCHED_THREAD_DUMP_H_
#define UK_SCHED_THREAD_DUMP_H_

#include <csignal>
#include <cstddef>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "uk/sched/version.h"

namespace uk {

struct ThreadDumpOptions {
  // How many threads of one entry get a line of their own. The rest are counted by name.
  std::size_t threads_per_entry = 4;
};

// Any user or kernel thread may call this, but not a signal handler. It works while a cpu_vp
// computes or is blocked in the kernel. Threads that are created during the call may be missing.
//
// Every cpu_vp is held still, by SIGURG, while the stacks are read. As with any signal, a kernel
// call that is never restarted (nanosleep, poll) fails with EINTR if a cpu_vp is blocked in it.
std::string DumpThreads(const ThreadDumpOptions& options = {});

// Writes a dump to standard error whenever the process gets a signal, and lets the process go on.
// It has a kernel thread of its own, so it needs nothing of the cpu_vps.
class ThreadDumpOnSignal {
 public:
  // InvalidArgument for SIGURG, for a signal that reports a fault, and for one that cannot be
  // caught. AlreadyExists if `signal` has one already.
  static absl::StatusOr<std::unique_ptr<ThreadDumpOnSignal>> Install(
      int signal = SIGQUIT, const ThreadDumpOptions& options = {});

  ThreadDumpOnSignal(const ThreadDumpOnSignal&) = delete;
  ThreadDumpOnSignal& operator=(const ThreadDumpOnSignal&) = delete;

  // Puts back the signal's earlier action.
  ~ThreadDumpOnSignal();

 private:
  struct State;

  explicit ThreadDumpOnSignal(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace uk

#endif  // UK_SCHED_THREAD_DUMP_H_
