// What the runtime does when the kernel refuses a back end, and what it asks of it when idle.

#include <pthread.h>
#include <sys/resource.h>

#include <functional>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/testing/activity.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace {
std::function<int()> ring_error;  // For the next ring: 0 to grant it.
}  // namespace

extern "C" int __real_io_uring_queue_init_params(unsigned entries, void* ring, void* params);
extern "C" int __wrap_io_uring_queue_init_params(unsigned entries, void* ring, void* params) {
  if (const int error = ring_error ? ring_error() : 0; error != 0) return -error;
  return __real_io_uring_queue_init_params(entries, ring, params);
}

namespace uk::test {
namespace {

bool HasIoUring() { return EveryRuntimeShape().front().reactor == Reactor::kIoUring; }

// By the kernel thread's name, since its dispatcher has not started.
bool IsCpuVp0() {
  char name[16] = "";
  pthread_getname_np(pthread_self(), name, sizeof name);
  return std::string_view(name) == "cpu_vp 0";
}

TEST(FallbackTest, ARefusedRingGivesEpollAndAReasonOrElseAnError) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  const std::pair<int, std::string> refusals[] = {
      {EPERM, "Operation not permitted"},
      {ENOSYS, "Function not implemented"},
      {EINVAL, "Invalid argument (it needs Linux 6.1)"},
      {ENOMEM, "Cannot allocate memory (raise ulimit -l, or lower ring_entries)"}};
  rlimit locked{};
  getrlimit(RLIMIT_MEMLOCK, &locked);
  for (const auto& refusal : refusals) {
    for (const int granted : {0, 1}) {
      // With too low a limit there is nothing to wait for.
      const bool lowers_limit = refusal.first == ENOMEM;
      if (lowers_limit && granted == 1) continue;
      const auto start = [&](Reactor reactor) {
        const rlimit lowered{lowers_limit ? 0 : locked.rlim_cur, locked.rlim_max};
        setrlimit(RLIMIT_MEMLOCK, &lowered);
        ring_error = [&] { return granted == 1 && IsCpuVp0() ? 0 : refusal.first; };
        auto runtime = Runtime::Start({.cpu_vps = 2, .reactor = reactor});
        ring_error = nullptr;
        setrlimit(RLIMIT_MEMLOCK, &locked);
        return runtime;
      };
      const std::string reason = "cpu_vp " + std::to_string(granted) +
                                 " cannot use io_uring: io_uring_setup: " + refusal.second;
      EXPECT_EQ(start(Reactor::kIoUring).status().message(), reason);
      const std::unique_ptr<Runtime> runtime = start(Reactor::kAuto).value();
      EXPECT_EQ(runtime->fallback_reason(), reason);
      EXPECT_EQ(runtime->reactor(), granted == 1 ? Reactor::kIoUring : Reactor::kEpoll);
      EXPECT_EQ(runtime->reactor_stats().cpu_vps[1].reactor, Reactor::kEpoll);
      if (refusal.first != EPERM) continue;
      for (const int vp : {0, 1}) runtime->Spawn({.cpu_vp = vp}, ExpectEveryCallToWork)->Join();
    }
  }
}

TEST(FallbackTest, ARingWaitsForTheMemoryOfThoseThatWereJustClosed) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  ring_error = [refusals = 3]() mutable { return refusals-- > 0 ? ENOMEM : 0; };
  EXPECT_EQ(Runtime::Start({.cpu_vps = 2, .ring_entries = 8}).value()->fallback_reason(), "");
  ring_error = nullptr;
}

TEST(FallbackTest, PollIsTheLastResort) {
  const int descriptors = CountDescriptors();
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == SYS_io_uring_enter || call.number == SYS_epoll_create1 ? -EPERM
                                                                                 : call.Run();
  });
  const auto main = [] {
    EXPECT_EQ(Runtime::Current()->reactor(), Reactor::kPoll);
    EXPECT_EQ(Runtime::Current()->reactor_stats().net_vps[0].reactor, Reactor::kPoll);
    ExpectEveryCallToWork();
  };
  EXPECT_EQ(uk::Run({.cpu_vps = 1, .net_vps = 1}, main), absl::OkStatus());
  EXPECT_EQ(Runtime::Start({.reactor = Reactor::kEpoll, .io_vps = 1}).status().message(),
            "cannot start io_vp 0: epoll_create1: Operation not permitted");
  EXPECT_EQ(CountDescriptors(), descriptors);
}

TEST(IdleTest, WaitingThreadsCostNothing) {
  const Activity activity;
  std::vector<std::unique_ptr<Runtime>> runtimes;
  std::vector<JoinHandle<>> waiters;
  WaitGroup starting;
  for (const RuntimeShape& shape : EveryRuntimeShape()) {
    if (shape.cpu_vps != 2 && !shape.dedicated) continue;
    const int each = shape.dedicated ? 1 : 0;
    runtimes.push_back(Runtime::Start({.cpu_vps = shape.cpu_vps,
                                       .reactor = shape.reactor,
                                       .net_vps = each,
                                       .io_vps = each,
                                       .wait_vps = each})
                           .value());
    for (const StuckCall& stuck : StuckCalls()) {
      if (stuck.retries) continue;
      const auto wait = [&starting, stuck] {
        Ends ends = stuck.make();
        starting.Done();
        EXPECT_EQ(stuck.call(ends, absl::Hours(1)), -ECANCELED) << stuck.name;
      };
      starting.Add();
      waiters.push_back(runtimes.back()->Spawn(wait).value());
    }
  }
  starting.Wait();
  EXPECT_TRUE(activity.Ceases(kSpell + absl::Milliseconds(Scaled(2000))));
  for (const JoinHandle<>& waiter : waiters) waiter.Cancel();
}

}  // namespace
}  // namespace uk::test
