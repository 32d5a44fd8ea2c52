#include "check.h"
#include "uk/sched/thread_options.h"

using uk::Deadline;
using uk::Placement;

static_assert(uk::kMaxThreadName == 31);

TEST(OptionsFields) {
  const auto values = [](const uk::ThreadOptions& o) {
    return std::tuple(o.name, o.set, o.placement, o.cpu_vp, o.stack_size, o.suspended, o.migrate,
                      o.own_float_control, o.admission);
  };
  uk::CpuVpSet* const no_set = nullptr;
  CHECK(Same(values({}),
             std::tuple(std::string_view(), no_set, Placement::kRoundRobin, std::optional<int>(),
                        0UL, false, false, false, Deadline::Never())));
  CHECK(Same(values({.name = "a",
                     .set = no_set,
                     .placement = Placement::kLocal,
                     .cpu_vp = 1,
                     .stack_size = 2,
                     .suspended = true,
                     .migrate = false,
                     .own_float_control = true,
                     .admission = Deadline::Past()}),
             values({"a", no_set, Placement::kLocal, 1, 2, true, false, true, Deadline::Past()})));
}

#include <memory>

#include "uk/sched/thread.h"

using uk::WaitStatus;

USER_THREAD_TEST(JoinGivesTheResultOrTheException) {
  absl::StatusOr<uk::JoinHandle<int>> answer =
      uk::Spawn([six = std::make_unique<int>(6)] { return *six * 7; });
  CHECK(answer->Wait() == WaitStatus::kOk && answer->Join() == 42 && !answer->joinable());
  try {
    uk::Spawn([] { throw 7; })->Join();
    CHECK(false);
  } catch (int thrown) {
    CHECK(thrown == 7);
  }
}

USER_THREAD_TEST(AHandleResumesAndCancels) {
  uk::JoinHandle<> handle;
  CHECK(!handle.joinable());
  const auto sleep = [] {
    CHECK(uk::ThreadName() == "sleeper" && uk::Sleep(absl::Hours(1)) == WaitStatus::kCancelled);
  };
  handle = uk::Spawn({.name = "sleeper", .suspended = true}, sleep).value();
  const uk::JoinHandle<void> moved(std::move(handle));
  CHECK(moved.joinable() && moved.Wait(Deadline::Past()) == WaitStatus::kTimedOut);
  CHECK(moved.Resume().ok());
  moved.Cancel();
  CHECK(moved.Wait() == WaitStatus::kOk && moved.ref().HasEnded());
}

USER_THREAD_TEST(DetachedThreadsRun) {
  int ran = 0;
  const auto count = [&] { ++ran; };
  uk::Spawn(count)->Detach();
  const absl::StatusOr<uk::ThreadRef> plain = uk::SpawnDetached(count);
  const absl::StatusOr<uk::ThreadRef> held = uk::SpawnDetached({.suspended = true}, count);
  CHECK(plain.ok() && held->Resume().ok());
  while (ran < 3) uk::Yield();
}

TEST(AKernelThreadHasNoScheduler) {
  CHECK(absl::IsFailedPrecondition(uk::Spawn([] {}).status()));
}
