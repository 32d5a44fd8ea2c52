// A Scheduler whose threads can wait for I/O. Most programs need only uk::Run:
//
//   int main() {
//     absl::Status status = uk::Run([] { ... });
//   }
//
// To submit work from kernel threads, keep the runtime:
//
//   absl::StatusOr<std::unique_ptr<uk::Runtime>> runtime = uk::Runtime::Start();
//   if (!runtime.ok()) return runtime.status();
//   auto thread = (*runtime)->Spawn(Fetch);

#ifndef UK_REACTOR_RUNTIME_H_
#define UK_REACTOR_RUNTIME_H_

#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/scheduler.h"

namespace uk {

struct ReactorVpStats {
  Reactor reactor = Reactor::kAuto;  // The one that it uses.
  std::uint64_t waits = 0;           // How many it has served since the start.
};

struct ReactorStats {
  std::vector<ReactorVpStats> cpu_vps;
  std::vector<ReactorVpStats> net_vps;
  std::vector<ReactorVpStats> io_vps;
  std::vector<ReactorVpStats> wait_vps;
};

class Runtime final : public Scheduler {
 public:
  static absl::StatusOr<std::unique_ptr<Runtime>> Start(const RuntimeOptions& options = {});
  ~Runtime() override;

  // The one that runs the caller. Null on a kernel thread, and under a plain Scheduler.
  static Runtime* Current();

  // The one that cpu_vp 0 uses; never kAuto. Each cpu_vp falls back on its own: see reactor_stats.
  Reactor reactor() const;

  // Why a cpu_vp did not get io_uring when the choice was automatic. Otherwise empty.
  const std::string& fallback_reason() const;

  ReactorStats reactor_stats() const;

 private:
  explicit Runtime(internal::OwnedCore core);
};

// Starts a runtime, runs `main` as its first thread, and returns once every thread has ended.
// `main` returns void or the absl::Status to report.
template <typename Function>
absl::Status Run(const RuntimeOptions& options, Function&& main) {
  const absl::StatusOr<std::unique_ptr<Runtime>> runtime = Runtime::Start(options);
  if (!runtime.ok()) return runtime.status();
  return (*runtime)->Run(std::forward<Function>(main));
}

template <typename Function>
absl::Status Run(Function&& main) {
  return Run({}, std::forward<Function>(main));
}

}  // namespace uk

#endif  // UK_REACTOR_RUNTIME_H_
