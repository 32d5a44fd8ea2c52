#include "check.h"
#include "uk/sched/cpu_vp_set.h"

static void CheckHoldsOnly(uk::CpuVpSet& set, int cpu_vp) {
  const std::span<const int> members = std::as_const(set).cpu_vps();
  CHECK(members.size() == 1 && members[0] == cpu_vp && set.NextCpuVp() == cpu_vp);
  CHECK(std::as_const(set).Contains(cpu_vp) && !set.Contains(cpu_vp + 1));
}

#include "uk/sched/scheduler.h"

using uk::Scheduler;
using uk::StackGuard;

static_assert(uk::kMaxCpuVps == 1024 && std::has_virtual_destructor_v<Scheduler>);

void released::RunOnUserThread(void (*test)()) {
  CHECK(Scheduler::Start({.cpu_vps = 1}).value()->Run(test).ok());
}

TEST(OptionsFields) {
  const auto values = [](const uk::SchedulerOptions& o) {
    return std::tuple(o.cpu_vps, o.pin_cpu_vps, o.stack_size, o.stack_guard, o.prefill_stacks,
                      o.max_threads, o.offload_threads);
  };
  CHECK(Same(values({}),
             std::tuple(0, false, uk::kDefaultStackSize, StackGuard::kAuto, 0UL, 0UL, 16)));
  CHECK(Same(values({.cpu_vps = 1,
                     .pin_cpu_vps = true,
                     .stack_size = 2,
                     .stack_guard = StackGuard::kMprotect,
                     .prefill_stacks = 3,
                     .max_threads = 4,
                     .offload_threads = 5}),
             values({1, true, 2, StackGuard::kMprotect, 3, 4, 5})));
}

TEST(CpuVpStatsFields) {
  const auto values = [](const uk::CpuVpStats& s) {
    return std::tuple(s.switches, s.parks, s.threads_started, s.threads_ended, s.steals,
                      s.migrations, s.timers, s.sleeps, s.run_queue, s.start_queue,
                      s.cached_stacks);
  };
  CHECK(Same(values({}), std::tuple(0UL, 0UL, 0UL, 0UL, 0UL, 0UL, 0UL, 0UL, 0UL, 0UL, 0UL)));
  CHECK(Same(values({.switches = 1,
                     .parks = 2,
                     .threads_started = 3,
                     .threads_ended = 4,
                     .steals = 5,
                     .migrations = 6,
                     .timers = 7,
                     .sleeps = 8,
                     .run_queue = 9,
                     .start_queue = 10,
                     .cached_stacks = 11}),
             values({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11})));
}

TEST(SchedulerStatsFields) {
  const auto values = [](const uk::SchedulerStats& s) {
    return std::tuple(s.cpu_vps.size(), s.threads, s.stacks.in_use);
  };
  const std::vector<uk::CpuVpStats> one(1);
  CHECK(Same(values({}), std::tuple(0UL, 0UL, 0UL)));
  CHECK(Same(values({.cpu_vps = one, .threads = 2, .stacks = {3}}), values({one, 2, {3}})));
}

TEST(RunReportsWhatMainReturns) {
  const std::unique_ptr<Scheduler> scheduler = Scheduler::Start().value();
  const Scheduler& view = *scheduler;
  CHECK(Scheduler::Current() == nullptr && view.cpu_vp_count() == uk::DefaultCpuVpCount());
  CHECK(absl::IsNotFound(scheduler->Run([&] {
    CHECK(Scheduler::Current() == &view && uk::CurrentCpuVp() == 0 && uk::ThreadName() == "main");
    const uk::SchedulerStats stats = view.stats();
    CHECK(stats.threads == 1 && stats.stacks.in_use >= 1 && stats.cpu_vps[0].threads_started == 1);
    return absl::NotFoundError("");
  })));
}

TEST(AKernelThreadSubmitsWork) {
  const auto scheduler = Scheduler::Start({.cpu_vps = 2}).value();
  CHECK(std::as_const(*scheduler).default_set()->cpu_vps().size() == 2);
  CHECK(absl::IsInvalidArgument(scheduler->CreateSet({}).status()));
  uk::CpuVpSet* const second = scheduler->CreateSet({1}).value();
  CheckHoldsOnly(*second, 1);

  CHECK(scheduler->Spawn([] { return 42; })->Join() == 42);
  CHECK(scheduler->Spawn({.set = second}, uk::CurrentCpuVp)->Join() == 1);
  std::atomic<int> ran = 0;
  const auto count = [&] { ++ran; };
  CHECK(scheduler->SpawnDetached(count).ok() &&
        scheduler->SpawnDetached({.cpu_vp = 1}, count).ok());
  CHECK(scheduler->Shutdown().ok() && ran == 2 && !scheduler->Spawn(count).ok());
}

TEST(MainDoesNotCountTowardsMaxThreads) {
  const auto main = [] {
    auto first = uk::Spawn({.suspended = true, .admission = uk::Deadline::Past()}, [] {});
    const auto second = uk::Spawn({.admission = uk::Deadline::Past()}, [] {});
    CHECK(first.ok() && absl::IsResourceExhausted(second.status()));
    return first->Resume();
  };
  CHECK(Scheduler::Start({.cpu_vps = 1, .max_threads = 1}).value()->Run(main).ok());
}
