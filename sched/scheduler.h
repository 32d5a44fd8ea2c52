// A group of cpu_vps that run user threads. It has timers but no I/O: servers use uk::Runtime,
// which is a Scheduler with a reactor.
//
//   auto scheduler = uk::Scheduler::Start({.cpu_vps = 4});
//   if (!scheduler.ok()) return scheduler.status();
//   return (*scheduler)->Run([] { ... });
//
// A process may have several. After fork, the child may start a new one; those of the parent refuse
// every request. A child of a user thread is a plain kernel thread, and must end by exec or exit.

#ifndef UK_SCHED_SCHEDULER_H_
#define UK_SCHED_SCHEDULER_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "uk/sched/cpu_vp_set.h"
#include "uk/sched/scheduler_options.h"
#include "uk/sched/thread.h"
#include "uk/stackpool/stack_pool.h"

namespace uk {
namespace internal {
struct DeleteCore {
  void operator()(SchedulerCore* core) const;
};
using OwnedCore = std::unique_ptr<SchedulerCore, DeleteCore>;
}  // namespace internal

struct CpuVpStats {
  // Totals since the start.
  std::uint64_t switches = 0;
  std::uint64_t parks = 0;  // Waits that suspended a thread.
  std::uint64_t threads_started = 0;
  std::uint64_t threads_ended = 0;
  std::uint64_t steals = 0;      // Unstarted threads taken from another cpu_vp.
  std::uint64_t migrations = 0;  // Started threads that arrived from another cpu_vp.
  std::uint64_t timers = 0;      // Deadlines that its own dispatcher kept.
  std::uint64_t sleeps = 0;      // Times that it waited in the kernel with nothing to run.
  // Now.
  std::uint64_t run_queue = 0;
  std::uint64_t start_queue = 0;
  std::uint64_t cached_stacks = 0;
  // Totals again.
  std::uint64_t rests = 0;    // Turns that ended in a rest.
  std::uint64_t rescues = 0;  // Started threads taken from a cpu_vp that was held up.
};

struct SchedulerStats {
  std::vector<CpuVpStats> cpu_vps;
  std::uint64_t threads = 0;  // Alive now, suspended ones included.
  StackPoolStats stacks;      // All sizes together.
};

class Scheduler {
 public:
  // Starts one kernel thread per cpu_vp.
  static absl::StatusOr<std::unique_ptr<Scheduler>> Start(const SchedulerOptions& options = {});

  // The one that runs the caller, or null on a kernel thread.
  static Scheduler* Current();

  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  virtual ~Scheduler();

  // Deleting one calls Shutdown first. A static one does not hold up `exit`, if that is called by
  // one of its threads or by the main thread that started it. It is then not destroyed at all, so
  // its threads may use it, and Current(), until the process is gone.
  void operator delete(Scheduler* scheduler, std::destroying_delete_t);

  // Runs `main` as a user thread on cpu_vp 0, and then shuts down. `main` returns void or the
  // absl::Status to report; an exception that escapes it is rethrown here, after the shutdown.
  template <typename Function>
  absl::Status Run(Function&& main) {
    auto thread = Spawn({.name = "main", .cpu_vp = 0, .counts_to_max_threads = false},
                        std::forward<Function>(main));
    if (!thread.ok()) return thread.status();
    return JoinAndShutDown([&] {
      if constexpr (std::is_void_v<internal::ResultOf<Function>>) {
        thread->Join();
        return absl::OkStatus();
      } else {
        return absl::Status(thread->Join());
      }
    });
  }

  // Waits until every thread has ended, detached ones too, and stops the kernel threads. Creating a
  // thread fails from then on. Suspended threads that nothing is left to resume end without
  // running, and make it return Aborted. FailedPrecondition from one of its own threads.
  //
  // If all the threads that are not suspended wait at `max_threads` with no deadline, the Spawn of
  // one of them first fails with FailedPrecondition, and so on until threads can end.
  absl::Status Shutdown();

  // uk::Spawn and uk::SpawnDetached, for any user or kernel thread.
  template <typename Function>
  auto Spawn(const ThreadOptions& options, Function&& function) {
    return internal::SpawnIn(core_.get(), options, internal::ThreadKind::kJoin,
                             std::forward<Function>(function));
  }
  template <typename Function>
  auto Spawn(Function&& function) {
    return Spawn({}, std::forward<Function>(function));
  }
  template <typename Function>
  absl::StatusOr<ThreadRef> SpawnDetached(const ThreadOptions& options, Function&& function) {
    return internal::CreateThread(core_.get(), options, internal::ThreadKind::kDetach,
                                  internal::TaskMaker::For(std::forward<Function>(function)));
  }
  template <typename Function>
  absl::StatusOr<ThreadRef> SpawnDetached(Function&& function) {
    return SpawnDetached({}, std::forward<Function>(function));
  }

  int cpu_vp_count() const;

  // Holds every cpu_vp.
  CpuVpSet* default_set() const;

  // InvalidArgument for an empty list, or an index that is unknown or repeated.
  absl::StatusOr<CpuVpSet*> CreateSet(std::vector<int> cpu_vps);

  // A reading taken while the cpu_vps run, so the figures may be slightly out of step.
  SchedulerStats stats() const;

 protected:
  explicit Scheduler(internal::OwnedCore core);

 private:
  friend class internal::SchedulerCore;

  // Not inline, since it catches: see "Exceptions" in docs/packaging.md.
  absl::Status JoinAndShutDown(absl::FunctionRef<absl::Status()> join);

  internal::OwnedCore core_;
};

}  // namespace uk

#endif  // UK_SCHED_SCHEDULER_H_
