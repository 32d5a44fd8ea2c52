#include "uk/reactor/runtime_options.h"

#include <gtest/gtest.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <set>
#include <string>

#include "uk/reactor/internal/io_wait.h"
#include "uk/reactor/runtime.h"
#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sync/event.h"

namespace uk::test {
namespace {

TEST(RuntimeOptionsTest, AnErrorNamesTheOptionAndItsRange) {
  const auto error = [](const RuntimeOptions& options) {
    const absl::Status status = Runtime::Start(options).status();
    EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
    return std::string(status.message());
  };
  EXPECT_EQ(error({.ring_entries = 1}), "ring_entries is 1; it must be from 2 to 32768");
  EXPECT_EQ(error({.ring_entries = 32769}), "ring_entries is 32769; it must be from 2 to 32768");
  EXPECT_EQ(error({.net_vps = -1}), "net_vps is -1; it must be from 0 to 1024");
  EXPECT_EQ(error({.io_vps = 1025}), "io_vps is 1025; it must be from 0 to 1024");
  EXPECT_EQ(error({.wait_vps = -2}), "wait_vps is -2; it must be from 0 to 1024");
  EXPECT_EQ(error({.spin = {.send = -1}}), "spin is -1; it must be from 0 to 1000000");
  EXPECT_EQ(error({.reactor = Reactor{9}}), "reactor is 9; it must be from 0 to 3");
  EXPECT_EQ(error({.cpu_vps = -1, .net_vps = 1}), "cpu_vps is -1; it must be from 0 to 1024");
}

TEST(RuntimeOptionsTest, TheVariableOverridesOnlyTheAutomaticChoice) {
  setenv("UK_REACTOR", "poll", 1);
  EXPECT_EQ(Runtime::Start({.cpu_vps = 1}).value()->reactor(), Reactor::kPoll);
  EXPECT_EQ(Runtime::Start({.reactor = Reactor::kEpoll}).value()->reactor(), Reactor::kEpoll);
  setenv("UK_REACTOR", "kqueue\n", 1);
  EXPECT_EQ(Runtime::Start().status().message(),
            "UK_REACTOR: \"kqueue\\n\" is not auto, io_uring, epoll or poll");
  setenv("UK_REACTOR", "", 1);
  EXPECT_NE(Runtime::Start({.cpu_vps = 1}).value()->reactor(), Reactor::kPoll);
  unsetenv("UK_REACTOR");
}

TEST(RuntimeOptionsTest, TheExampleRuns) {
  const uk::RuntimeOptions options{.cpu_vps = 2, .reactor = uk::Reactor::kEpoll, .wait_vps = 1};
  std::uint64_t served = 0;
  const absl::Status status = uk::Run(options, [&] {
    uk::Sleep(absl::Milliseconds(1));
    served = uk::Runtime::Current()->reactor_stats().wait_vps[0].waits;
  });
  EXPECT_EQ(status, absl::OkStatus());
  EXPECT_EQ(served, 1U);
  EXPECT_EQ(Runtime::Current(), nullptr);
  Scheduler::Start().value()->Run([] { EXPECT_EQ(Runtime::Current(), nullptr); }).IgnoreError();
}

TEST(RuntimeOptionsTest, EachReactorHasANameThatParses) {
  const std::pair<Reactor, std::string> names[] = {{Reactor::kAuto, "auto"},
                                                   {Reactor::kIoUring, "io_uring"},
                                                   {Reactor::kEpoll, "epoll"},
                                                   {Reactor::kPoll, "poll"}};
  for (const auto& [reactor, name] : names) {
    EXPECT_EQ(ToString(reactor), name);
    EXPECT_EQ(ParseReactor(name).value(), reactor);
  }
  for (const char* name : {"", "Epoll", "epoll ", "io"}) {
    EXPECT_EQ(ParseReactor(name).status().code(), absl::StatusCode::kInvalidArgument) << name;
  }
}

TEST(RuntimeOptionsTest, EachSpinIsCheckedAndReachesOnlyItsOperation) {
  const auto operations = {&Spin::accept, &Spin::connect, &Spin::recv, &Spin::send,
                           &Spin::read,   &Spin::write,   &Spin::wait};
  for (const auto chosen : operations) {
    EXPECT_EQ(Spin::All(5).*chosen, 5);
    RuntimeOptions options{.cpu_vps = 1};
    options.spin.*chosen = 1'000'001;
    EXPECT_EQ(Runtime::Start(options).status().code(), absl::StatusCode::kInvalidArgument);
    options.spin.*chosen = 7;
    const auto main = [&] {
      for (const auto each : operations) EXPECT_EQ(internal::SpinFor(each), each == chosen ? 7 : 0);
    };
    EXPECT_EQ(uk::Run(options, main), absl::OkStatus());
    EXPECT_EQ(internal::SpinFor(chosen), 0);
  }
}

// The cases below show that each field of SchedulerOptions reaches the scheduler.
#define UK_NAME_OF(Type, name, initial) #name " "
static_assert(std::string_view(UK_INTERNAL_SCHEDULER_OPTIONS(UK_NAME_OF)) ==
                  "cpu_vps pin_cpu_vps stack_size stack_guard prefill_stacks max_threads "
                  "offload_threads ",
              "a new field needs a case");
#undef UK_NAME_OF

TEST(SchedulerFieldTest, CpuVps) {
  EXPECT_EQ(Runtime::Start({.cpu_vps = 3}).value()->cpu_vp_count(), 3);
  EXPECT_EQ(Runtime::Start().value()->cpu_vp_count(), DefaultCpuVpCount());
}

TEST(SchedulerFieldTest, PinCpuVps) {
  const auto allowed_cpus = [] {
    cpu_set_t cpus;
    EXPECT_EQ(sched_getaffinity(0, sizeof cpus, &cpus), 0);
    return CPU_COUNT(&cpus);
  };
  for (const bool pin : {false, true}) {
    const auto runtime = Runtime::Start({.cpu_vps = 1, .pin_cpu_vps = pin});
    EXPECT_EQ(runtime.value()->Spawn(allowed_cpus)->Join(), pin ? 1 : allowed_cpus());
  }
}

TEST(SchedulerFieldTest, StackSize) {
  constexpr std::size_t kUsed = 2 * kDefaultStackSize;
  const auto main = [] {
    volatile char bytes[kUsed];
    for (std::size_t i = kUsed; i > 0; i -= 1024) bytes[i - 1] = 1;
    EXPECT_EQ(bytes[1023] + 0, 1);
  };
  EXPECT_EQ(uk::Run({.cpu_vps = 1, .stack_size = 2 * kUsed}, main), absl::OkStatus());
  EXPECT_EQ(Runtime::Start({.stack_size = 12345}).status(),
            Scheduler::Start({.stack_size = 12345}).status());
}

TEST(SchedulerFieldTest, PrefillStacksAndStackGuard) {
  const auto mappings = [] {
    std::ifstream maps("/proc/self/maps");
    return std::count(std::istreambuf_iterator<char>(maps), {}, '\n');
  };
  constexpr int kStacks = 1000;
  const auto before = mappings();
  const auto runtime = Runtime::Start(
      {.cpu_vps = 1, .stack_guard = StackGuard::kMprotect, .prefill_stacks = kStacks});
  EXPECT_GE(runtime.value()->stats().stacks.mapped, std::size_t{kStacks});
  EXPECT_GT(mappings(), before + kStacks);  // Only this kind of guard splits a mapping.
}

TEST(SchedulerFieldTest, MaxThreads) {
  const auto runtime = Runtime::Start({.cpu_vps = 1, .max_threads = 2}).value();
  Event end;
  const auto spawn = [&] {
    return runtime->SpawnDetached({.admission = Deadline::Past()}, [&] { end.Wait(); }).ok();
  };
  EXPECT_TRUE(spawn());
  EXPECT_TRUE(spawn());
  EXPECT_FALSE(spawn());
  end.Set();
  EXPECT_EQ(runtime->Shutdown(), absl::OkStatus());
}

TEST(SchedulerFieldTest, OffloadThreads) {
  std::set<pid_t> workers;
  const auto work = [] {
    usleep(2000);
    return gettid();
  };
  const auto main = [&] { RunThreads(4, {}, [&](int) { workers.insert(Offload(work)); }); };
  EXPECT_EQ(uk::Run({.cpu_vps = 1, .offload_threads = 1}, main), absl::OkStatus());
  EXPECT_EQ(workers.size(), 1U);
  EXPECT_EQ(Runtime::Start({.offload_threads = 0}).status().message(),
            "offload_threads is 0; it must be at least 1");
}

}  // namespace
}  // namespace uk::test
