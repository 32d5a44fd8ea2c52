#include "uk/sched/scheduler.h"

#include <algorithm>

#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk {

int DefaultCpuVpCount() {
  const int cpus = static_cast<int>(internal::AllowedCpus().size());
  return std::clamp(std::min(cpus, internal::CgroupCpuLimit("").value_or(cpus)), 1, kMaxCpuVps);
}

absl::StatusOr<std::unique_ptr<Scheduler>> Scheduler::Start(const SchedulerOptions& options) {
  absl::StatusOr<internal::OwnedCore> core = internal::SchedulerCore::Start(options, {});
  if (!core.ok()) return core.status();
  return std::unique_ptr<Scheduler>(new Scheduler(*std::move(core)));
}

Scheduler* Scheduler::Current() {
  const internal::CpuVp* vp = internal::ThisCpuVp();
  return vp != nullptr ? vp->scheduler().owner : nullptr;
}

Scheduler::Scheduler(internal::OwnedCore core) : core_(std::move(core)) { core_->owner = this; }

Scheduler::~Scheduler() { Shutdown().IgnoreError(); }

void Scheduler::operator delete(Scheduler* scheduler, std::destroying_delete_t /*tag*/) {
  if (scheduler->core_->MustBeLeaked()) {
    [[maybe_unused]] static Scheduler* volatile leaked = nullptr;  // For leak checkers.
    leaked = scheduler;
    return;
  }
  // Before any destructor, since threads may use the whole object until they have ended.
  scheduler->Shutdown().IgnoreError();
  std::destroy_at(scheduler);
  ::operator delete(scheduler);
}

absl::Status Scheduler::JoinAndShutDown(absl::FunctionRef<absl::Status()> join) {
  absl::Status status;
  try {
    status = join();
  } catch (...) {
    Shutdown().IgnoreError();
    throw;
  }
  status.Update(Shutdown());
  return status;
}

absl::Status Scheduler::Shutdown() { return core_->Shutdown(); }

int Scheduler::cpu_vp_count() const { return core_->cpu_vp_count(); }

CpuVpSet* Scheduler::default_set() const { return &core_->default_set(); }

absl::StatusOr<CpuVpSet*> Scheduler::CreateSet(std::vector<int> cpu_vps) {
  return core_->CreateSet(std::move(cpu_vps));
}

SchedulerStats Scheduler::stats() const { return core_->Stats(); }

}  // namespace uk
