#include "uk/sched/simulation.h"

#include <atomic>
#include <exception>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/sched/internal/simulation/simulated_dispatcher.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sched/scheduler.h"

// Present when LeakSanitizer is.
extern "C" [[gnu::weak]] void __lsan_register_root_region(const void* begin, std::size_t size);

namespace uk {
namespace {

class SimulatedScheduler final : public Scheduler {
 public:
  explicit SimulatedScheduler(internal::OwnedCore core) : Scheduler(std::move(core)) {}
};

// Threads that will never run again cannot be unwound, and may still be in the wait queue of an
// object that lives on. So their scheduler stays, and leak checkers are shown what they own.
void Abandon(std::unique_ptr<Scheduler> scheduler) {
  if (__lsan_register_root_region != nullptr) {
    internal::ForEachThread([&](internal::ThreadSlot& slot) {
      if (slot.thread().set != scheduler->default_set()) return;
      __lsan_register_root_region(&slot, sizeof slot);
      const Stack stack = slot.thread().stack;  // Empty if it rests.
      if (!stack.empty()) __lsan_register_root_region(stack.data(), stack.size());
    });
  }
  struct Abandoned {
    Scheduler* scheduler;
    Abandoned* older;
  };
  static std::atomic<Abandoned*> newest{nullptr};
  auto* const record = new Abandoned{scheduler.release(), nullptr};
  record->older = newest.exchange(record);
}

}  // namespace

absl::Status Simulate(const SimulationOptions& options, absl::FunctionRef<void()> main) {
  if (options.max_step_time < absl::ZeroDuration() || options.max_step_time > absl::Hours(1)) {
    return absl::InvalidArgumentError(absl::StrCat("max_step_time is ",
                                                   absl::FormatDuration(options.max_step_time),
                                                   "; it must be from 0 to 1h"));
  }
  if (internal::CurrentSimulator() != nullptr) {
    return absl::FailedPreconditionError("a simulation cannot run inside another");
  }
  auto extension = std::make_unique<internal::SimulatedDispatcher>(options);
  internal::SimulatedDispatcher& dispatcher = *extension;
  auto core = internal::SchedulerCore::Start({.cpu_vps = 1, .stack_size = options.stack_size},
                                             std::move(extension));
  if (!core.ok()) return core.status();
  auto scheduler = std::make_unique<SimulatedScheduler>(*std::move(core));

  std::exception_ptr exception;
  const absl::StatusOr<ThreadRef> thread = scheduler->SpawnDetached({.name = "main"}, [&] {
    try {
      main();
    } catch (...) {
      exception = std::current_exception();
    }
  });
  absl::Status status = dispatcher.Run(internal::SchedulerCore::Of(*scheduler));
  if (status.ok()) {
    status = scheduler->Shutdown();
  } else {
    Abandon(std::move(scheduler));
  }
  if (exception != nullptr) std::rethrow_exception(exception);
  return thread.ok() ? status : thread.status();
}

}  // namespace uk
