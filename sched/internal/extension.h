// How the reactor, or a simulation, becomes part of a scheduler.

#ifndef UK_SCHED_INTERNAL_EXTENSION_H_
#define UK_SCHED_INTERNAL_EXTENSION_H_

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/sched/internal/base/poller.h"
#include "uk/sched/internal/base/timer_wheel.h"
#include "uk/sched/scheduler.h"

namespace uk::internal {

class CpuVp;

// The scheduler owns it and destroys it last.
class Extension {
 public:
  // Starts the cpu_vps, for the constructor of a Scheduler. `extension` may be null.
  static absl::StatusOr<OwnedCore> StartScheduler(const SchedulerOptions& options,
                                                  std::unique_ptr<Extension> extension);
  static Extension* Of(const Scheduler& scheduler);

  virtual ~Extension() = default;

  // Called on the cpu_vp's own kernel thread, for one cpu_vp at a time.
  virtual absl::StatusOr<std::unique_ptr<Poller>> MakePoller(int cpu_vp) = 0;

  // Lets a simulation stand in for the dispatcher. True if the cpu_vp is then to stop at once.
  virtual bool TakeOver(CpuVp& /*vp*/) { return false; }

  // Called once every thread has ended.
  virtual void Stop() = 0;

  std::vector<TimerHost*> wait_vps;
  int wait_spin = 0;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_EXTENSION_H_
