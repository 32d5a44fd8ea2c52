#include "uk/reactor/runtime.h"

#include "uk/reactor/internal/reactor_core.h"

namespace uk {
namespace {

const internal::ReactorCore& CoreOf(const Runtime& runtime) {
  return *static_cast<internal::ReactorCore*>(internal::SchedulerCore::Of(runtime).extension());
}

}  // namespace

absl::StatusOr<std::unique_ptr<Runtime>> Runtime::Start(const RuntimeOptions& options) {
  absl::StatusOr<std::unique_ptr<internal::ReactorCore>> reactor =
      internal::ReactorCore::Start(options);
  if (!reactor.ok()) return reactor.status();
  absl::StatusOr<std::unique_ptr<internal::SchedulerCore>> core =
      internal::SchedulerCore::Start({.cpu_vps = options.cpu_vps,
                                      .pin_cpu_vps = options.pin_cpu_vps,
                                      .stack_size = options.stack_size,
                                      .stack_guard = options.stack_guard,
                                      .prefill_stacks = options.prefill_stacks,
                                      .max_threads = options.max_threads,
                                      .offload_threads = options.offload_threads},
                                     *std::move(reactor));
  if (!core.ok()) return core.status();
  return std::unique_ptr<Runtime>(new Runtime(*std::move(core)));
}

Runtime::Runtime(std::unique_ptr<internal::SchedulerCore> core) : Scheduler(std::move(core)) {}

// Threads may ask for their Runtime until they have ended, so it must outlive them whole.
Runtime::~Runtime() {
  if (!internal::SchedulerCore::Of(*this).MustBeLeaked()) Shutdown().IgnoreError();
}

Runtime* Runtime::Current() {
  return internal::CpuVpPoller::Current() != nullptr ? static_cast<Runtime*>(Scheduler::Current())
                                                     : nullptr;
}

Reactor Runtime::reactor() const { return reactor_stats().cpu_vps.front().reactor; }

const std::string& Runtime::fallback_reason() const { return CoreOf(*this).fallback_reason(); }

ReactorStats Runtime::reactor_stats() const { return CoreOf(*this).Stats(); }

}  // namespace uk
