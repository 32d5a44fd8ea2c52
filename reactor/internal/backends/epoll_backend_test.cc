// The epoll back end's edge-triggered registrations, and its way round an old kernel.

#include "uk/reactor/testing/backend_fixture.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/syscall_hook.h"

namespace uk::test {
namespace {

class EpollBackendTest : public BackendFixture {
 protected:
  // The poll of a thread whose last read emptied the socket, or else has just failed.
  IoRequest Reading(const int& thread, bool attempted = false) const {
    return {.attempted = attempted, .fd = fds.near, .epoch = 1, .flags = POLLIN, .reader = &thread};
  }

  // Has `thread` wait, be woken by what `event` does, and read what there is.
  template <typename Event>
  void WaitAndRead(const int& thread, Event event, bool attempted = false) {
    IoRequest request = Reading(thread, attempted);
    Start(request);
    ASSERT_TRUE(StaysPending(request));
    event();
    EXPECT_EQ(EventsOf(request), POLLIN);
    fds.Empty();
  }

  void WaitForAByte(const int& thread, bool attempted = false) {
    const auto feed = [this] { fds.Feed(); };
    WaitAndRead(thread, feed, attempted);
  }

  bool FinishesAtOnce(IoRequest request) {
    Start(request);
    if (!request.pending) return (request.result & POLLIN) != 0;
    Cancel(request);
    return false;
  }

  const FdPair fds = FdPair::Sockets();
  const int reader = 0;  // Only the addresses matter.
  const int other_reader = 0;
};
UK_ON_BACKENDS(EpollBackendTest, BackendKind::kEpoll);

TEST_P(EpollBackendTest, ADescriptorWithAnOwnerIsRegisteredOnce) {
  int controls = 0;
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_epoll_ctl) ++controls;
    return call.Run();
  });
  for (int i = 0; i < 5; ++i) WaitForAByte(reader);
  EXPECT_EQ(controls, 1);
}

TEST_P(EpollBackendTest, AReaderThatMayHaveMissedAnEdgeIsToldToLook) {
  WaitForAByte(reader);
  fds.Feed();
  Round(Deadline::Past());  // Nobody is waiting for this edge.
  EXPECT_TRUE(FinishesAtOnce(Reading(reader)));
  fds.Empty();
  WaitForAByte(reader);

  EXPECT_TRUE(FinishesAtOnce(Reading(other_reader)));
  EXPECT_TRUE(FinishesAtOnce(Reading(reader)));
  EXPECT_FALSE(FinishesAtOnce(Reading(other_reader, /*attempted=*/true)));
}

TEST_P(EpollBackendTest, AnUrgentMarkHoldsUntilAnAttemptFails) {
  if (send(fds.far, "!", 1, MSG_OOB) != 1) GTEST_SKIP() << "Unix sockets have no urgent data";
  fds.Feed();
  EXPECT_NE(Perform(Reading(reader)) & POLLPRI, 0);
  EXPECT_TRUE(FinishesAtOnce(Reading(reader)));
  EXPECT_TRUE(FinishesAtOnce(Reading(reader)));
  fds.Empty();
  WaitForAByte(reader, /*attempted=*/true);
  WaitForAByte(reader);
}

TEST_P(EpollBackendTest, AShutdownHoldsUntilTheNumberHasAnotherFile) {
  WaitAndRead(reader, [this] { shutdown(fds.far, SHUT_WR); });
  EXPECT_TRUE(FinishesAtOnce(Reading(reader)));
  EXPECT_TRUE(FinishesAtOnce(Reading(reader, /*attempted=*/true)));

  const FdPair fresh = FdPair::Sockets();
  ASSERT_EQ(dup2(fresh.near, fds.near), fds.near);
  IoRequest request = Reading(reader);
  request.epoch = 2;
  EXPECT_FALSE(FinishesAtOnce(request));
  EXPECT_FALSE(FinishesAtOnce(request));
}

TEST_P(EpollBackendTest, ItAsksOnceForEpollPwait2AndThenDoesWithout) {
  for (const long error : {ENOSYS, EPERM}) {
    backend = Make().value();
    int asked = 0;
    const SyscallHook hook([&](const SystemCall& call) {
      if (call.number != kEpollPwait2) return call.Run();
      ++asked;
      return -error;
    });
    EXPECT_TRUE(Sleeps());
    WaitForAByte(reader);
    EXPECT_EQ(asked, 1);
  }
}

}  // namespace
}  // namespace uk::test
