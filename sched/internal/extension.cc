#include "uk/sched/internal/extension.h"

#include <utility>

#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {

absl::StatusOr<OwnedCore> Extension::StartScheduler(const SchedulerOptions& options,
                                                    std::unique_ptr<Extension> extension) {
  return SchedulerCore::Start(options, std::move(extension));
}

Extension* Extension::Of(const Scheduler& scheduler) {
  return SchedulerCore::Of(scheduler).extension();
}

}  // namespace uk::internal
