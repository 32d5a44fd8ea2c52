#include "uk/reactor/internal/reactive_vp.h"

#include <gtest/gtest.h>

#include <atomic>
#include <string>
#include <thread>
#include <vector>

#include "uk/reactor/internal/io_wait.h"
#include "uk/reactor/runtime.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/event.h"

namespace uk::internal {
namespace {

using test::Counts;
using test::FdPair;
using test::KernelThreadName;
using test::kPatience;
using test::Waits;

constexpr std::atomic<bool> kOpen{false};
constexpr absl::Duration kMoment = absl::Milliseconds(1);

class ReactiveVpTest : public testing::TestWithParam<Reactor> {
 protected:
  static std::unique_ptr<ReactiveVp> StartVp() {
    return ReactiveVp::Start("test vp", GetParam()).value();
  }

  static WaitStatus AwaitReadable(ReactiveVp& vp, int fd, Deadline deadline = kPatience) {
    IoRequest request{.fd = fd, .flags = POLLIN};
    const Wait wait{.deadline = deadline};
    IoWaiter waiter({&request, 1}, wait, kOpen);
    const WaitStatus status = vp.Await(waiter);
    EXPECT_EQ(request.result, status == WaitStatus::kOk ? POLLIN : -ECANCELED);
    return status;
  }

  static void Run(RuntimeOptions options, const std::function<void()>& main) {
    options.reactor = GetParam();
    EXPECT_EQ(uk::Run(options, main), absl::OkStatus());
  }
};
INSTANTIATE_TEST_SUITE_P(Reactors, ReactiveVpTest, testing::Values(Reactor::kEpoll, Reactor::kPoll),
                         [](const auto& reactor) { return ToString(reactor.param); });

TEST_P(ReactiveVpTest, KernelThreadsThatShareOneMissNoByte) {
  const std::unique_ptr<ReactiveVp> vp = StartVp();
  EXPECT_EQ(vp->reactor(), GetParam());
  const FdPair pairs[] = {FdPair::Sockets(), FdPair::Sockets()};
  const auto play = [&](int fd, bool serves) {
    char byte = 0;
    for (int i = 0; i < 100; ++i) {
      if (serves || i > 0) {
        ASSERT_EQ(write(fd, "a", 1), 1);
      }
      while (read(fd, &byte, 1) != 1) ASSERT_EQ(AwaitReadable(*vp, fd), WaitStatus::kOk);
    }
    EXPECT_EQ(write(fd, "a", 1), 1);
  };
  std::vector<std::jthread> players;
  for (const FdPair& fds : pairs) {
    players.emplace_back(play, fds.near, true);
    players.emplace_back(play, fds.far, false);
  }
}

TEST_P(ReactiveVpTest, RunsEachJobOnItsOwnKernelThreadEvenForACancelledCaller) {
  const std::unique_ptr<ReactiveVp> vp = StartVp();
  std::jthread([&] {
    Parker::Current().Cancel();
    for (int i = 0; i < 3; ++i) {
      usleep(1000);  // It falls asleep.
      std::string name;
      vp->Execute([&] { name = KernelThreadName(); });
      EXPECT_EQ(name, "test vp");
    }
  }).join();
  EXPECT_EQ(vp->waits(), 3U);
}

TEST_P(ReactiveVpTest, AJobThatComesDuringAnotherIsNotLeftWaiting) {
  const std::unique_ptr<ReactiveVp> vp = StartVp();
  std::vector<int> order;
  std::jthread second;
  vp->Execute([&] {
    second = std::jthread([&] { vp->Execute([&] { order.push_back(2); }); });
    while (vp->waits() < 2) usleep(100);
    order.push_back(1);
  });
  second.join();
  EXPECT_EQ(order, std::vector({1, 2}));
}

TEST_P(ReactiveVpTest, ANearerDeadlineCutsItsSleepShort) {
  Run({.cpu_vps = 1, .wait_vps = 1}, [] {
    Event event;
    const Deadline patience = kPatience;
    JoinHandle<long> patient = test::Begin([&] { return ToErrno(event.Wait(patience)); });
    for (int i = 0; i < 3; ++i) {
      usleep(1000);  // It falls asleep.
      const Deadline deadline = kMoment;
      EXPECT_EQ(Sleep(deadline), WaitStatus::kOk);
      EXPECT_TRUE(deadline.HasPassed());
    }
    event.Set();
    EXPECT_EQ(patient.Join(), 0);
    EXPECT_FALSE(patience.HasPassed());
  });
}

TEST_P(ReactiveVpTest, TheDeadlineOfAWaitThatHasEndedDoesNotEndTheNext) {
  Run({.cpu_vps = 1, .wait_vps = 1}, [] {
    Event first;
    Event second;
    const Deadline deadline = 20 * kMoment;
    JoinHandle<long> waiter = test::Begin([&] {
      first.Wait(deadline);
      return ToErrno(second.Wait());
    });
    first.Set();
    Sleep(deadline + kMoment);
    second.Set();
    EXPECT_EQ(waiter.Join(), 0);
  });
}

TEST_P(ReactiveVpTest, EachKindTakesItsOwnWaitsByRoundRobin) {
  Run({.cpu_vps = 1, .net_vps = 2, .io_vps = 3, .wait_vps = 2}, [] {
    const FdPair fds = FdPair::Sockets();
    for (const VpKind kind : {kNetVp, kNetVp, kNetVp, kIoVp}) {
      IoRequest request{.fd = fds.near, .flags = POLLIN};
      EXPECT_EQ(AwaitIo({&request, 1}, kind, {.deadline = kMoment}, kOpen), WaitStatus::kTimedOut);
    }
    std::string name;
    RunOffCpuVp([&] { name = KernelThreadName(); });
    EXPECT_EQ(name, "io_vp 1");
    for (int i = 0; i < 4; ++i) {
      const JoinHandle<long> sleeper = test::Begin([] { return ToErrno(Sleep(kPatience)); });
      sleeper.Cancel();
    }

    EXPECT_EQ(Waits(&ReactorStats::cpu_vps), Counts({0}));
    EXPECT_EQ(Waits(&ReactorStats::net_vps), Counts({2, 1}));
    EXPECT_EQ(Waits(&ReactorStats::io_vps), Counts({1, 1, 0}));
    EXPECT_EQ(Waits(&ReactorStats::wait_vps), Counts({2, 2}));
    EXPECT_EQ(Runtime::Current()->stats().cpu_vps[0].timers, 0U);
  });
}

TEST_P(ReactiveVpTest, WithoutAnIoVpTheDiskIsLeftToOffload) {
  Run({.cpu_vps = 1}, [] {
    int cpu_vp = 0;
    RunOffCpuVp([&] { cpu_vp = CurrentCpuVp(); });
    EXPECT_EQ(cpu_vp, -1);
  });
}

}  // namespace
}  // namespace uk::internal
