#include "uk/sched/watchdog.h"

#include <atomic>

#include "check.h"

using Cause = uk::Stall::Cause;

TEST(StallFields) {
  const auto values = [](const uk::Stall& s) {
    return std::tuple(s.cause, s.cpu_vp, s.thread_id, s.thread_name, s.duration, s.backtrace);
  };
  CHECK(Same(values({}), std::tuple(Cause::kComputing, 0, 0UL, std::string(), absl::ZeroDuration(),
                                    std::string())));
  CHECK(Same(values({.cause = Cause::kBlockedInKernel,
                     .cpu_vp = 1,
                     .thread_id = 2,
                     .thread_name = "a",
                     .duration = absl::Hours(3),
                     .backtrace = "b"}),
             values({Cause::kBlockedInKernel, 1, 2, "a", absl::Hours(3), "b"})));
}

TEST(OptionsFields) {
  const auto values = [](const uk::WatchdogOptions& o) {
    return std::tuple(o.limit, o.report != nullptr);
  };
  const std::function<void(const uk::Stall&)> report = [](const uk::Stall&) {};
  CHECK(Same(values({}), std::tuple(absl::Milliseconds(100), false)));
  CHECK(
      Same(values({.limit = absl::Hours(1), .report = report}), values({absl::Hours(1), report})));
}

TEST(StartsWithTheDefaults) { CHECK(uk::Watchdog::Start().ok()); }

USER_THREAD_TEST(ReportsAThreadThatNeverSwitches) {
  std::atomic<bool> reported = false;
  const auto report = [&](const uk::Stall& stall) {
    if (stall.thread_name != "main") return;
    CHECK(stall.cpu_vp == 0 && stall.ToString().find("main") != std::string::npos);
    reported = true;
  };
  const std::unique_ptr<uk::Watchdog> watchdog =
      uk::Watchdog::Start({.limit = absl::Milliseconds(1), .report = report}).value();
  while (!reported) continue;
}
