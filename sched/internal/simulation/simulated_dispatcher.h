// The dispatcher of a simulation.
//
// It keeps the ready threads in a vector of its own, and links one at a time into the ring. So
// whatever that thread does to give up the cpu_vp, the dispatcher is next and draws again.

#ifndef UK_SCHED_INTERNAL_SIMULATION_SIMULATED_DISPATCHER_H_
#define UK_SCHED_INTERNAL_SIMULATION_SIMULATED_DISPATCHER_H_

#include <cstdint>
#include <optional>
#include <random>
#include <vector>

#include "absl/status/status.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/simulation.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

class SimulatedDispatcher final : public Extension, private Simulator {
 public:
  explicit SimulatedDispatcher(const SimulationOptions& options);

  // Lets the threads run, and waits for the outcome. After an error the cpu_vp has stopped with
  // threads still alive, and the scheduler must be neither shut down nor destroyed.
  absl::Status Run(SchedulerCore& scheduler);

 private:
  absl::StatusOr<std::unique_ptr<Poller>> MakePoller(int cpu_vp) override;
  bool TakeOver(CpuVp& vp) override;
  void Stop() override {}

  std::int64_t NowNanoseconds() const override { return now_.nanoseconds(); }
  void Reschedule() override;
  std::uint64_t Random() override { return random_(); }

  absl::Status Dispatch();
  std::optional<std::size_t> GatherReady(const Thread* last);
  void WakeWatchers();
  Deadline NextTimer() const;
  void FireTimer();
  Thread& RunStep(std::size_t index);
  absl::Status Failure(absl::StatusCode code, const std::string& what) const;

  const SimulationOptions options_;
  // The standard fixes this engine's output, but not that of its distributions.
  std::mt19937_64 random_;
  Deadline now_;
  std::uint64_t steps_ = 0;
  std::vector<Thread*> ready_;
  std::vector<Thread*> watchers_;  // Those that rest on a descriptor.
  CpuVp* vp_ = nullptr;
  FutexEvent begin_;
  FutexEvent end_;
  absl::Status outcome_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_SIMULATION_SIMULATED_DISPATCHER_H_
