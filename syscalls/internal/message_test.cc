// What the differential test is too small for: long runs of datagrams, and notifications.

#include <netinet/in.h>
#include <unistd.h>

#include <ctime>
#include <string_view>

// It needs timespec, and does not say so.
#include <linux/errqueue.h>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/shorthand.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using MessageTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(MessageTest);

TEST_P(MessageTest, ASenderThatWaitsForRoomSendsOnlyItsOwnDatagrams) {
  Run([] {
    for (const Ends& ends :
         {OneWayDatagramEnds(), Owned(OneWayDatagramEnds()), UnixEnds(SOCK_DGRAM),
          UnixEnds(SOCK_SEQPACKET), Owned(UnixEnds(SOCK_SEQPACKET))}) {
      for (const int count : {1, 2}) {
        std::string text = "abcd";
        const iovec pieces[] = {{text.data(), 2}, {&text[2], 2}};
        Fill(ends.near);
        JoinHandle<long> sender = Begin([&] { return Writev(ends.near, pieces, count); });
        EXPECT_EQ(sender.Wait(kBrief), WaitStatus::kTimedOut);
        char datagram[8] = {};
        while (datagram[0] == 0) ASSERT_GT(Recv(ends.far, datagram, 7, 0), 0);
        EXPECT_EQ(datagram, text.substr(0, 2 * count));
        EXPECT_EQ(sender.Join(), 2 * count);
        EXPECT_EQ(OrError(Recv(ends.far, datagram, 7, MSG_DONTWAIT)), -EAGAIN);
      }
    }
  });
}

TEST_P(MessageTest, WaitAllStopsAtTheUrgentMark) {
  Run([] {
    for (const int way : {0, 1, 2, 3}) {
      const std::string_view rest = way % 2 == 0 ? "" : "defg";
      const int flags = way < 2 ? MSG_WAITALL : MSG_WAITALL | MSG_PEEK;
      const Ends ends = TcpEnds();
      char buffer[7];
      EXPECT_EQ(write(ends.far, "abc", 3), 3);
      JoinHandle<long> reader = Begin([&] { return Recv(ends.near, buffer, 7, flags); });
      EXPECT_EQ(send(ends.far, "!", 1, MSG_OOB), 1);
      EXPECT_GE(write(ends.far, rest.data(), rest.size()), 0);
      EXPECT_EQ(reader.Join(), 3);
    }
  });
}

TEST_P(MessageTest, AReceiveThatWaitsOnAUnixSocketKeepsToItsLowWaterMark) {
  Run([] {
    const Ends ends = UnixEnds();
    const int mark = 4;
    ASSERT_EQ(setsockopt(ends.near, SOL_SOCKET, SO_RCVLOWAT, &mark, sizeof mark), 0);
    for (const int count : {1, 2}) {
      char buffer[16];
      const iovec pieces[] = {{buffer, 8}, {buffer + 8, 8}};
      JoinHandle<long> reader = Begin([&] { return Readv(ends.near, pieces, count); });
      EXPECT_EQ(write(ends.far, "abc", 3), 3);
      EXPECT_EQ(reader.Wait(kBrief), WaitStatus::kTimedOut);
      EXPECT_EQ(write(ends.far, "def", 3), 3);
      EXPECT_EQ(reader.Join(), 6);
    }
  });
}

TEST_P(MessageTest, ASendThatHasOftenWaitedStillNoticesAShutdown) {
  Run([] {
    const Ends ends = UnixEnds();
    const int small = 4096;
    ASSERT_EQ(setsockopt(ends.near, SOL_SOCKET, SO_SNDBUF, &small, sizeof small), 0);
    const std::string text(8 << 20, 'a');
    JoinHandle<long> sender =
        Begin([&] { return Send(ends.near, text.data(), text.size(), MSG_NOSIGNAL); });
    std::string got(4 * small, '\0');
    pollfd refilled{.fd = ends.far, .events = POLLIN};
    for (int i = 0; i < 30; ++i) {
      EXPECT_GT(Recv(ends.far, got.data(), got.size(), 0), 0);
      EXPECT_EQ(Poll(&refilled, 1), 1);
    }
    Sleep(kBrief);  // It most likely waits again.
    EXPECT_EQ(shutdown(ends.far, SHUT_RD), 0);
    EXPECT_EQ(sender.Wait(kPatience), WaitStatus::kOk);
    sender.Cancel();
  });
}

// The last number of the next notification, or minus the error.
long TakeNotification(int fd) {
  pollfd item{.fd = fd};
  Poll(&item, 1);
  alignas(cmsghdr) char control[256];
  msghdr message{.msg_control = control, .msg_controllen = sizeof control};
  if (RecvMsg(fd, &message, MSG_ERRQUEUE) < 0) return -errno;
  return reinterpret_cast<sock_extended_err*>(CMSG_DATA(CMSG_FIRSTHDR(&message)))->ee_data;
}

TEST_P(MessageTest, EachSendWithZerocopyTakesOneNumber) {
  const Ends ends = TcpEnds();
  const int on = 1;
  const int small = 65536;
  setsockopt(ends.near, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
  if (setsockopt(ends.near, SOL_SOCKET, SO_ZEROCOPY, &on, sizeof on) != 0) GTEST_SKIP();
  Run([&] {
    const std::string text = Pattern(1 << 20);
    for (const long number : {0, 1}) {
      std::string got(text.size(), '\0');
      JoinHandle<long> sender =
          Begin([&] { return Send(ends.near, text.data(), text.size(), MSG_ZEROCOPY); });
      EXPECT_EQ(Recv(ends.far, got.data(), got.size(), MSG_WAITALL), 1 << 20);
      EXPECT_EQ(sender.Join(), 1 << 20);
      EXPECT_TRUE(got == text);
      EXPECT_EQ(TakeNotification(ends.near), number);
    }
  });
}

}  // namespace
}  // namespace uk::test
