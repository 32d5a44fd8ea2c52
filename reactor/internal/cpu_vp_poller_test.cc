// Orders of events that are rare under a dispatcher. Here the main thread stands in for one, and
// drives a poller of its own.

#include "uk/reactor/internal/cpu_vp_poller.h"

#include <gtest/gtest.h>

#include <array>
#include <functional>

#include "uk/reactor/internal/reactor_core.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"

namespace uk::internal {
namespace {

using test::FdPair;
using test::kPatience;

constexpr std::atomic<bool> kOpen{false};

// Finishes requests only when it is told to.
class ManualBackend final : public Backend {
 public:
  using Backend::Finish;

  void Start(IoRequest& /*request*/) override {}
  void Cancel(IoRequest& /*request*/) override { ++cancels; }
  void Wait(const timespec* /*timeout*/) override {}
  void Collect() override {}
  void Interrupt() override {}
  int wake_fd() const override { return -1; }

  int cancels = 0;
};

void RunWithPoller(Reactor reactor, std::unique_ptr<Backend> backend,
                   const std::function<void(CpuVpPoller&)>& body) {
  const auto main = [&] {
    CpuVpPoller poller(CpuVpPoller::Current()->core(), reactor, std::move(backend));
    body(poller);
    EXPECT_FALSE(poller.has_waiters());
    EXPECT_FALSE(poller.has_watches());
  };
  EXPECT_EQ(uk::Run({.cpu_vps = 1, .reactor = Reactor::kPoll}, main), absl::OkStatus());
}

void RunWithEpoll(const std::function<void(CpuVpPoller&)>& body) {
  RunWithPoller(Reactor::kEpoll, MakeEpollBackend(/*shared=*/false).value(), body);
}

// Starts a thread that waits for `fd` in the watch set, or else in the back end. It returns the
// request's result.
JoinHandle<long> BeginReader(CpuVpPoller& poller, int fd, bool watched) {
  return test::Begin([&poller, fd, watched] {
    IoRequest request{.fd = fd, .flags = POLLIN};
    const Wait wait{};
    IoWaiter waiter({&request, 1}, wait, kOpen);
    watched ? poller.AwaitWatched(waiter).value() : poller.Await(waiter);
    return request.result;
  });
}

TEST(CpuVpPollerTest, AThreadStaysUntilTheKernelHasGivenBackItsLastRequest) {
  auto owned = std::make_unique<ManualBackend>();
  ManualBackend& backend = *owned;
  RunWithPoller(Reactor::kPoll, std::move(owned), [&](CpuVpPoller& poller) {
    std::array<IoRequest, 2> requests;
    JoinHandle<long> thread = test::Begin([&] {
      const Wait wait{};
      IoWaiter waiter(requests, wait, kOpen);
      return ToErrno(poller.Await(waiter));
    });
    const Deadline second_try = absl::Milliseconds(100);
    thread.Cancel();
    while (backend.cancels == 0) Yield();
    backend.Finish(requests[0], -ECANCELED);
    poller.Poll();
    for (int i = 0; i < 3; ++i) Yield();
    EXPECT_TRUE(backend.cancels == 2 || second_try.HasPassed()) << "it was woken for nothing";

    // The kernel can miss a cancellation.
    const Deadline patience = kPatience;
    while (backend.cancels == 2 && !patience.HasPassed()) Sleep(absl::Milliseconds(1));
    EXPECT_GT(backend.cancels, 2);
    EXPECT_TRUE(poller.has_waiters());
    backend.Finish(requests[1], 5);
    poller.Poll();
    EXPECT_EQ(thread.Join(), ECANCELED);
    EXPECT_EQ(requests[1].result, 5);
  });
}

TEST(CpuVpPollerTest, ALookoutPassesOnTheWakeUpThatItTookFromTheOwner) {
  RunWithEpoll([](CpuVpPoller& poller) {
    const FdPair fds = FdPair::Pipe();
    JoinHandle<long> reader = BeginReader(poller, fds.near, /*watched=*/true);
    poller.Interrupt();
    poller.PollWatches();
    const Deadline patience = kPatience;
    poller.Sleep(patience);
    EXPECT_FALSE(patience.HasPassed());
    fds.Feed();
    poller.PollWatches();
    EXPECT_EQ(reader.Join(), POLLIN);
  });
}

TEST(CpuVpPollerTest, AWatchThatFiresInTheMiddleOfAPollEndsTheNextSleep) {
  const FdPair pipes[] = {FdPair::Pipe(), FdPair::Pipe(), FdPair::Pipe()};
  bool feeds = false;
  const test::SyscallHook hook([&](const test::SystemCall& call) {
    const long result = call.Run();
    if (call.number == SYS_epoll_pwait && std::exchange(feeds, false)) pipes[2].Feed();
    return result;
  });
  RunWithEpoll([&](CpuVpPoller& poller) {
    JoinHandle<long> stays = BeginReader(poller, pipes[0].near, /*watched=*/false);
    JoinHandle<long> first = BeginReader(poller, pipes[1].near, /*watched=*/true);
    JoinHandle<long> second = BeginReader(poller, pipes[2].near, /*watched=*/true);
    const Deadline patience = kPatience;
    pipes[1].Feed();
    poller.Sleep(patience);
    EXPECT_EQ(first.Join(), POLLIN);

    feeds = true;  // After the watch set has been polled, and before the back end is.
    poller.Poll();
    EXPECT_FALSE(feeds);
    poller.Sleep(patience);
    EXPECT_FALSE(patience.HasPassed());
    EXPECT_FALSE(poller.has_watches());
    pipes[0].Feed();
    poller.Poll();
    EXPECT_EQ(second.Join(), POLLIN);
    EXPECT_EQ(stays.Join(), POLLIN);
  });
}

TEST(CpuVpPollerTest, IfOneOfSeveralWatchesIsRefusedTheOthersAreWithdrawn) {
  RunWithEpoll([](CpuVpPoller& poller) {
    const FdPair fds = FdPair::Pipe();
    IoRequest requests[] = {{.fd = fds.near, .flags = POLLIN},
                            {.fd = test::ClosedNumber(), .flags = POLLIN}};
    const Wait wait{};
    IoWaiter waiter(requests, wait, kOpen);
    EXPECT_FALSE(poller.AwaitWatched(waiter).has_value());
    EXPECT_FALSE(poller.has_watches());
    EXPECT_EQ(poller.waits(), 0U);
  });
}

}  // namespace
}  // namespace uk::internal
