#include "uk/reactor/internal/watch_set.h"

#include <gtest/gtest.h>

#include <deque>
#include <vector>

#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"

namespace uk::internal {
namespace {

using test::FdPair;

constexpr timespec kNoWait{};
constexpr std::uint32_t kReading = POLLIN | POLLRDHUP;

// Stands for a thread, and counts its wake-ups.
class Sleeper final : public Parker {
 public:
  void Unpark() override { ++wakes; }
  const char* name() const override { return "sleeper"; }

  Watch watch;
  int wakes = 0;

 private:
  void Block(const Wait& /*wait*/, Deadline /*deadline*/) override {}
};

class WatchSetFixture : public testing::Test {
 protected:
  void UseEpoll() {
    ASSERT_EQ(wake.Open(), absl::OkStatus());
    ASSERT_EQ(set.OpenEpoll(wake.get()), absl::OkStatus());
  }

  bool Add(Sleeper& sleeper, const Watch& watch) {
    sleeper.watch = watch;
    sleeper.watch.parker = &sleeper;
    sleeper.wakes = 0;
    sleeper.Arm({});
    return set.Add(sleeper.watch);
  }

  WatchSet::Polled Poll() { return set.Poll(WatchSet::kMostEvents, &kNoWait); }

  // Polls, and returns the events with which that or an earlier poll woke `sleeper`, or zero.
  int WokenBy(const Sleeper& sleeper) {
    Poll();
    EXPECT_EQ(sleeper.wakes, sleeper.watch.result != 0 ? 1 : 0);
    return static_cast<int>(sleeper.watch.result);
  }

  FdPair fds = FdPair::Sockets();
  Sleeper first;
  Sleeper second;
  EventFd wake;
  std::atomic<std::size_t> count{0};
  WatchSet set{count};
};

// The parameter is whether the set uses epoll.
class WatchSetTest : public WatchSetFixture, public testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    if (GetParam()) UseEpoll();
  }
};
INSTANTIATE_TEST_SUITE_P(Kinds, WatchSetTest, testing::Bool(),
                         [](const auto& kind) { return kind.param ? "epoll" : "list"; });

TEST_P(WatchSetTest, WakesAReaderAndAWriterOnceEachAndCountsThoseThatWait) {
  fds.Fill();
  ASSERT_TRUE(Add(first, {.fd = fds.near, .epoch = 1, .events = kReading}));
  ASSERT_TRUE(Add(second, {.fd = fds.near, .epoch = 1, .events = POLLOUT}));
  EXPECT_EQ(WokenBy(first), 0);
  EXPECT_EQ(count, 2U);
  fds.Feed();
  EXPECT_EQ(WokenBy(first), POLLIN);
  EXPECT_EQ(WokenBy(second), 0);
  EXPECT_EQ(count, 1U);
  fds.MakeRoom();
  EXPECT_EQ(WokenBy(second), POLLOUT);
  EXPECT_EQ(second.Outcome(), WaitStatus::kOk);
  EXPECT_EQ(first.wakes, 1);
  EXPECT_FALSE(set.Remove(first.watch));
  EXPECT_FALSE(set.Remove(second.watch));
  EXPECT_EQ(count, 0U);
}

TEST_P(WatchSetTest, AHangUpIsReportedUnasked) {
  FdPair pipe = FdPair::Pipe();
  ASSERT_TRUE(Add(first, {.fd = pipe.near, .events = POLLIN}));
  pipe.CloseFar();
  EXPECT_EQ(WokenBy(first), POLLHUP);
}

TEST_P(WatchSetTest, ARegularFileIsAlwaysReady) {
  const FdPair file = FdPair::File();
  ASSERT_TRUE(Add(first, {.fd = file.near, .events = kReading}));
  EXPECT_EQ(WokenBy(first) & kReading, std::uint32_t{POLLIN});
  EXPECT_EQ(count, 0U);
}

TEST_P(WatchSetTest, ARemovedWatchIsLeftAloneAndItsNeighbourIsNot) {
  ASSERT_TRUE(Add(first, {.fd = fds.near, .events = kReading}));
  ASSERT_TRUE(Add(second, {.fd = fds.near, .events = kReading}));
  EXPECT_EQ(set.Remove(first.watch), !GetParam());  // Only poll(2) keeps a file open.
  EXPECT_EQ(count, 1U);
  fds.Feed();
  EXPECT_EQ(WokenBy(second), POLLIN);
  EXPECT_EQ(WokenBy(first), 0);
}

TEST_P(WatchSetTest, AThreadThatSomethingElseHasClaimedIsNotWokenAgain) {
  ASSERT_TRUE(Add(first, {.fd = fds.near, .events = kReading}));
  ASSERT_TRUE(first.Claim(WaitStatus::kTimedOut));
  fds.Feed();
  Poll();
  EXPECT_EQ(first.wakes, 0);
  EXPECT_EQ(first.Outcome(), WaitStatus::kTimedOut);
  EXPECT_EQ(first.watch.result, std::uint32_t{POLLIN});
  set.Remove(first.watch);
  EXPECT_EQ(count, 0U);
}

TEST_P(WatchSetTest, BytesThatWereLeftUnreadEndTheNextWatch) {
  fds.Feed();
  for (const std::uint32_t epoch : {0, 0, 1, 1}) {
    ASSERT_TRUE(Add(first, {.fd = fds.near, .epoch = epoch, .events = kReading}));
    EXPECT_EQ(WokenBy(first), POLLIN);
  }
}

TEST_P(WatchSetTest, ANumberThatIsUsedAgainStandsForItsNewFile) {
  ASSERT_TRUE(Add(first, {.fd = fds.near, .epoch = 1, .events = kReading}));
  set.Remove(first.watch);
  const FdPair keeps_old_open(dup(fds.near), -1);
  const FdPair fresh = FdPair::Sockets();
  ASSERT_EQ(dup2(fresh.near, fds.near), fds.near);
  ASSERT_TRUE(Add(first, {.fd = fds.near, .epoch = 2, .events = kReading, .emptied = true}));
  fds.Feed();
  EXPECT_EQ(WokenBy(first), 0);
  fresh.Feed();
  EXPECT_EQ(WokenBy(first), POLLIN);
}

using ListedWatchSetTest = WatchSetFixture;

TEST_F(ListedWatchSetTest, ListsEachDescriptorOnceWhileItIsWatched) {
  for (int i = 0; i < 2; ++i) {
    ASSERT_TRUE(Add(first, {.fd = fds.near, .events = POLLIN}));
    ASSERT_TRUE(Add(second, {.fd = fds.near, .events = POLLOUT}));
    const std::vector<pollfd> items = set.List();
    ASSERT_EQ(items.size(), 1U);
    EXPECT_EQ(items[0].fd, fds.near);
    EXPECT_EQ(items[0].events, POLLIN | POLLOUT);
    set.Remove(first.watch);
    set.Remove(second.watch);
    EXPECT_TRUE(set.List().empty());
  }
}

TEST_F(ListedWatchSetTest, AsksAboutEachDescriptorIfTheKernelRefusesTheList) {
  const test::SyscallHook hook(
      [](const test::SystemCall& call) { return call.number == SYS_ppoll ? -ENOMEM : call.Run(); });
  ASSERT_TRUE(Add(first, {.fd = fds.near, .events = POLLIN}));
  ASSERT_TRUE(Add(second, {.fd = fds.far, .events = POLLIN}));
  fds.Feed();
  EXPECT_EQ(WokenBy(first), POLLIN);
  EXPECT_EQ(WokenBy(second), 0);
}

class EpollWatchSetTest : public WatchSetFixture {
 protected:
  void SetUp() override { UseEpoll(); }

  // For a thread that has read all that there was.
  void WatchEmptied(Sleeper& sleeper) {
    ASSERT_TRUE(Add(sleeper, {.fd = fds.near, .epoch = 1, .events = kReading, .emptied = true}));
  }

  void ReceiveAByte(Sleeper& sleeper) {
    WatchEmptied(sleeper);
    EXPECT_EQ(WokenBy(sleeper), 0);
    fds.Feed();
    EXPECT_EQ(WokenBy(sleeper), POLLIN);
    fds.Empty();
  }

  long refused = -1;  // A system call, which fails with `refusal`.
  long refusal = 0;
  int controls = 0;
  const test::SyscallHook hook{[this](const test::SystemCall& call) {
    if (call.number == SYS_epoll_ctl) ++controls;
    return call.number == refused ? -refusal : call.Run();
  }};
};

TEST_F(EpollWatchSetTest, AThreadThatEmptiesItsSocketWatchesItAgainWithoutASystemCall) {
  ReceiveAByte(first);
  controls = 0;
  for (int i = 0; i < 3; ++i) ReceiveAByte(first);
  EXPECT_EQ(controls, 0);
}

TEST_F(EpollWatchSetTest, AnEdgeThatWentToNobodyOrToAnotherThreadIsNotLost) {
  ReceiveAByte(first);
  fds.Feed();
  EXPECT_EQ(Poll().events, 1);
  WatchEmptied(first);
  EXPECT_EQ(WokenBy(first), POLLIN);
  WatchEmptied(second);
  EXPECT_EQ(WokenBy(second), POLLIN);
}

TEST_F(EpollWatchSetTest, TheEndBehindAShortReadIsNotLost) {
  WatchEmptied(first);
  fds.Feed();
  shutdown(fds.far, SHUT_WR);
  EXPECT_EQ(WokenBy(first), POLLIN | POLLRDHUP);
  fds.Empty();
  WatchEmptied(first);
  EXPECT_EQ(WokenBy(first), POLLIN | POLLRDHUP);
}

TEST_F(EpollWatchSetTest, AfterUrgentDataNoReadIsTakenToHaveEmptiedTheSocket) {
  if (send(fds.far, "!", 1, MSG_OOB) != 1) GTEST_SKIP() << "Unix sockets have no urgent data";
  fds.Feed();
  WatchEmptied(first);
  EXPECT_EQ(WokenBy(first), POLLIN | POLLPRI);
  char byte = 0;
  ASSERT_EQ(recv(fds.near, &byte, 1, MSG_OOB), 1);
  for (int i = 0; i < 2; ++i) {
    WatchEmptied(first);
    EXPECT_EQ(WokenBy(first), POLLIN);
  }
}

TEST_F(EpollWatchSetTest, ADescriptorWhoseThreadHasGoneStopsWakingTheSet) {
  ReceiveAByte(first);
  for (const int events : {1, 1, 0}) {
    fds.Feed();
    EXPECT_EQ(Poll().events, events);
  }
  WatchEmptied(first);
  EXPECT_EQ(WokenBy(first), POLLIN);
}

TEST_F(EpollWatchSetTest, ARefusedWatchLeavesNothingBehind) {
  refused = SYS_epoll_ctl;
  refusal = ENOSPC;
  EXPECT_FALSE(Add(first, {.fd = fds.near, .epoch = 1, .events = kReading}));
  EXPECT_EQ(count, 0U);
  refused = -1;
  ReceiveAByte(second);
  EXPECT_EQ(first.wakes, 0);
}

TEST_F(EpollWatchSetTest, AWatchThatCannotBeRenewedIsWokenToLookForItself) {
  ASSERT_TRUE(Add(first, {.fd = fds.near, .events = kReading}));
  ASSERT_TRUE(Add(second, {.fd = fds.near, .events = POLLOUT}));
  refused = SYS_epoll_ctl;
  refusal = ENOMEM;
  EXPECT_EQ(WokenBy(second), POLLOUT);
  EXPECT_EQ(WokenBy(first), POLLERR);
}

TEST_F(EpollWatchSetTest, APollThatStopsShortSaysSo) {
  std::vector<FdPair> sockets;
  std::deque<Sleeper> sleepers(3);
  for (Sleeper& sleeper : sleepers) {
    ASSERT_TRUE(
        Add(sleeper, {.fd = sockets.emplace_back(FdPair::Sockets()).near, .events = POLLOUT}));
  }
  for (const int events : {2, 1}) {
    EXPECT_EQ(EventsNow(set.epoll_fd(), POLLIN), POLLIN);
    const WatchSet::Polled polled = set.Poll(2, &kNoWait);
    EXPECT_EQ(polled.events, events);
    EXPECT_EQ(polled.more, events == 2);
  }
  EXPECT_EQ(EventsNow(set.epoll_fd(), POLLIN), 0);
  for (const Sleeper& sleeper : sleepers) EXPECT_EQ(sleeper.wakes, 1);
}

TEST_F(EpollWatchSetTest, ASleepEndsAtItsTimeoutOrAtAWakeUp) {
  const Deadline deadline = absl::Milliseconds(2);
  EXPECT_FALSE(set.Poll(1, KernelTimeout(absl::Milliseconds(2)).get()).interrupted);
  if (!set.can_sleep()) GTEST_SKIP() << "the kernel has no epoll_pwait2";
  EXPECT_TRUE(deadline.HasPassed());
  wake.Signal();
  const WatchSet::Polled polled = set.Poll(2, KernelTimeout(test::kPatience).get());
  EXPECT_TRUE(polled.interrupted);
  EXPECT_EQ(polled.events, 0);
  EXPECT_FALSE(Poll().interrupted);
}

TEST_F(EpollWatchSetTest, WithoutEpollPwait2ItOnlyPolls) {
  refused = kEpollPwait2;
  refusal = ENOSYS;
  EXPECT_TRUE(set.can_sleep());
  EXPECT_TRUE(set.Poll(1, nullptr).more);
  EXPECT_FALSE(set.can_sleep());
  ReceiveAByte(first);
}

}  // namespace
}  // namespace uk::internal
