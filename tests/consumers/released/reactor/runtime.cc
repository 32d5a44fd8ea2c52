#include "check.h"
#include "uk/reactor/version.h"

CHECK_VERSION(REACTOR);

#include "uk/reactor/runtime_options.h"

using uk::Reactor;
using uk::StackGuard;

TEST(ReactorsHaveNames) {
  const auto is_named = [](Reactor reactor, std::string_view name) {
    return uk::ToString(reactor) == name && uk::ParseReactor(name).value() == reactor;
  };
  CHECK(is_named(Reactor::kAuto, "auto") && is_named(Reactor::kIoUring, "io_uring"));
  CHECK(is_named(Reactor::kEpoll, "epoll") && is_named(Reactor::kPoll, "poll"));
  CHECK(!uk::ParseReactor("none of them").ok());
}

TEST(SpinFields) {
  const auto values = [](uk::Spin s) {
    return std::tuple(s.accept, s.connect, s.recv, s.send, s.read, s.write, s.wait);
  };
  constexpr uk::Spin kAll = uk::Spin::All(9);
  CHECK(Same(values(kAll), std::tuple(9, 9, 9, 9, 9, 9, 9)));
  CHECK(Same(values({}), std::tuple(0, 0, 0, 0, 0, 0, 0)));
  CHECK(Same(
      values({.accept = 1, .connect = 2, .recv = 3, .send = 4, .read = 5, .write = 6, .wait = 7}),
      values({1, 2, 3, 4, 5, 6, 7})));
}

TEST(OptionsFields) {
  const auto values = [](const uk::RuntimeOptions& o) {
    return std::tuple(o.cpu_vps, o.pin_cpu_vps, o.stack_size, o.stack_guard, o.prefill_stacks,
                      o.max_threads, o.offload_threads, o.reactor, o.ring_entries, o.batch_arrivals,
                      o.net_vps, o.io_vps, o.wait_vps, o.spin.wait);
  };
  CHECK(Same(values({}), std::tuple(0, false, uk::kDefaultStackSize, StackGuard::kAuto, 0UL, 0UL,
                                    16, Reactor::kAuto, 512, true, 0, 0, 0, 0)));
  CHECK(Same(values({.cpu_vps = 1,
                     .pin_cpu_vps = true,
                     .stack_size = 2,
                     .stack_guard = StackGuard::kMprotect,
                     .prefill_stacks = 3,
                     .max_threads = 4,
                     .offload_threads = 5,
                     .reactor = Reactor::kPoll,
                     .ring_entries = 6,
                     .batch_arrivals = false,
                     .net_vps = 7,
                     .io_vps = 8,
                     .wait_vps = 9,
                     .spin = uk::Spin::All(10)}),
             values({1, true, 2, StackGuard::kMprotect, 3, 4, 5, Reactor::kPoll, 6, false, 7, 8, 9,
                     uk::Spin::All(10)})));
}

#include <cstdlib>

#include "uk/reactor/runtime.h"

using uk::Runtime;

TEST(VpStatsFields) {
  const auto values = [](uk::ReactorVpStats s) { return std::tuple(s.reactor, s.waits); };
  CHECK(Same(values({}), std::tuple(Reactor::kAuto, 0UL)));
  CHECK(Same(values({.reactor = Reactor::kPoll, .waits = 1}), values({Reactor::kPoll, 1})));
}

static auto Sizes(const uk::ReactorStats& s) {
  return std::tuple(s.cpu_vps.size(), s.net_vps.size(), s.io_vps.size(), s.wait_vps.size());
}

TEST(StatsFields) {
  const std::vector<uk::ReactorVpStats> a(1), b(2), c(3), d(4);
  CHECK(Same(Sizes({.cpu_vps = a, .net_vps = b, .io_vps = c, .wait_vps = d}), Sizes({a, b, c, d})));
}

TEST(RunTakesEitherKindOfMain) {
  CHECK(Runtime::Current() == nullptr);
  CHECK(uk::Run([] { CHECK(Runtime::Current() == uk::Scheduler::Current()); }).ok());
  CHECK(absl::IsNotFound(uk::Run({.cpu_vps = 1}, [] { return absl::NotFoundError(""); })));
}

TEST(ARuntimeIsASchedulerWithTheVpsThatWereAskedFor) {
  const uk::RuntimeOptions options = {
      .cpu_vps = 2, .reactor = Reactor::kEpoll, .net_vps = 1, .io_vps = 3, .wait_vps = 4};
  std::unique_ptr<Runtime> runtime = Runtime::Start(options).value();
  const Runtime& view = *runtime;
  CHECK(view.reactor() == Reactor::kEpoll && view.fallback_reason().empty());
  CHECK(Same(Sizes(view.reactor_stats()), std::tuple(2UL, 1UL, 3UL, 4UL)));
  const std::unique_ptr<uk::Scheduler> scheduler = std::move(runtime);
  CHECK(scheduler->Spawn(Runtime::Current)->Join() == &view);
}

TEST(TheEnvironmentNamesTheReactor) {
  const auto start_with = [](const char* name) {
    setenv("UK_REACTOR", name, 1);
    auto runtime = Runtime::Start();
    unsetenv("UK_REACTOR");
    return runtime;
  };
  CHECK(start_with("epoll").value()->reactor() == Reactor::kEpoll);
  CHECK(start_with("poll").value()->reactor() == Reactor::kPoll);
  CHECK(!start_with("none of them").ok());
  // A kernel or a container may refuse io_uring.
  if (start_with("auto").value()->fallback_reason().empty()) {
    CHECK(start_with("io_uring").value()->reactor() == Reactor::kIoUring);
  }
}
