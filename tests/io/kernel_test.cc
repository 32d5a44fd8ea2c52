// Whether the calls work when the kernel refuses a back end, and what an idle runtime asks of it.

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/testing/activity.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

TEST(FallbackTest, EveryCallWorksWhereOnlySomeCpuVpsHaveARing) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == SYS_io_uring_enter && !IsCpuVp(0) ? -EPERM : call.Run();
  });
  const std::unique_ptr<Runtime> runtime = Runtime::Start({.cpu_vps = 2}).value();
  EXPECT_EQ(runtime->reactor_stats().cpu_vps[0].reactor, Reactor::kIoUring);
  EXPECT_EQ(runtime->reactor_stats().cpu_vps[1].reactor, Reactor::kEpoll);
  for (const int vp : {0, 1}) runtime->Spawn({.cpu_vp = vp}, ExpectEveryCallToWork)->Join();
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
