#include "uk/reactor/runtime.h"

#include "uk/reactor/internal/reactor_core.h"

namespace uk {
namespace {

const internal::ReactorCore& CoreOf(const Runtime& runtime) {
  return *static_cast<internal::ReactorCore*>(internal::Extension::Of(runtime));
}

SchedulerOptions SchedulerPartOf(const RuntimeOptions& options) {
#define UK_COPY_OPTION(Type, name, initial) .name = options.name,
  return {UK_INTERNAL_SCHEDULER_OPTIONS(UK_COPY_OPTION)};
#undef UK_COPY_OPTION
}

}  // namespace

absl::StatusOr<std::unique_ptr<Runtime>> Runtime::Start(const RuntimeOptions& options) {
  absl::StatusOr<std::unique_ptr<internal::ReactorCore>> reactor =
      internal::ReactorCore::Start(options);
  if (!reactor.ok()) return reactor.status();
  absl::StatusOr<internal::OwnedCore> core =
      internal::Extension::StartScheduler(SchedulerPartOf(options), *std::move(reactor));
  if (!core.ok()) return core.status();
  return std::unique_ptr<Runtime>(new Runtime(*std::move(core)));
}

Runtime::Runtime(internal::OwnedCore core) : Scheduler(std::move(core)) {}

Runtime::~Runtime() = default;

Runtime* Runtime::Current() {
  return internal::CpuVpPoller::Current() != nullptr ? static_cast<Runtime*>(Scheduler::Current())
                                                     : nullptr;
}

Reactor Runtime::reactor() const { return reactor_stats().cpu_vps.front().reactor; }

const std::string& Runtime::fallback_reason() const { return CoreOf(*this).fallback_reason(); }

ReactorStats Runtime::reactor_stats() const { return CoreOf(*this).Stats(); }

}  // namespace uk
