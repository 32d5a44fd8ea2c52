// TCP Fast Open. TCP_FASTOPEN_NO_COOKIE puts data in the SYN as a cookie would, and needs no change
// to the machine's settings.

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "uk/syscalls/testing/same_as_libc.h"
#include "uk/syscalls/testing/shorthand.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using FastOpenTest = SameAsLibcTest;
UK_ON_EVERY_RUNTIME(FastOpenTest);

bool Enable(int fd, int option, int on = 1) {
  return setsockopt(fd, IPPROTO_TCP, option, &on, sizeof on) == 0;
}

// Opens a connection from `far` to `near` by a send, in each of the four ways.
void OpenInEveryWay(Ends (*make)(), void (*afterwards)(const Ends&)) {
  for (const int way : {0, 1, 2, 3}) {
    const Ends ends = make();
    const Address to = LocalAddress(ends.near);
    Enable(ends.far, TCP_FASTOPEN_NO_COOKIE, way % 2);
    if (way < 2) {
      CALL(SendTo, sendto, ends.far, "hello", 5, MSG_FASTOPEN | MSG_NOSIGNAL, to.data(), to.size());
    } else {
      Enable(ends.far, TCP_FASTOPEN_CONNECT);
      CALL(Connect, connect, ends.far, to.data(), to.size());
      CALL(Send, send, ends.far, "hello", 5, MSG_NOSIGNAL);
    }
    afterwards(ends);
  }
}

TEST_P(FastOpenTest, ASendConnectsAndSends) {
  ExpectSameAsLibc([] {
    OpenInEveryWay([] { return ListenerEnds(AF_INET); },
                   [](const Ends& ends) {
                     if (NOTE(send(ends.far, "!", 1, MSG_NOSIGNAL | MSG_DONTWAIT)) < 0) return;
                     NOTE(ConnectTo(ends.far, ends.near));
                     const Ends accepted(accept(ends.near, nullptr, nullptr), -1);
                     char text[7] = {};
                     EXPECT_EQ(recv(accepted.near, text, 6, MSG_WAITALL), 6);
                     EXPECT_STREQ(text, "hello!");
                   });
  });
}

TEST_P(FastOpenTest, TheSendItselfReportsARefusal) {
  ExpectSameAsLibc([] {
    OpenInEveryWay(RefusingEnds,
                   [](const Ends& ends) { CALL(Send, send, ends.far, "!", 1, MSG_NOSIGNAL); });
  });
}

TEST_P(FastOpenTest, TheFlagMeansNothingToADatagram) {
  ExpectSameAsLibc([] {
    const Ends ends = UdpEnds();
    char buffer[8];
    CALL(Send, send, ends.far, "a", 1, MSG_FASTOPEN);
    CALL(Recv, recv, ends.near, buffer, sizeof buffer, 0);
    CALL(Recv, recv, ends.near, buffer, sizeof buffer, MSG_DONTWAIT);
  });
}

TEST_P(FastOpenTest, ADeadlineEndsTheWaitForTheHandshake) {
  if (!Enable(RefusingEnds().far, TCP_FASTOPEN_CONNECT)) GTEST_SKIP() << "Fast Open is off";
  Run([] {
    const Ends full = ListenerEnds(AF_INET, 0);
    ConnectTo(full.far, full.near);
    pollfd queued{.fd = full.near, .events = POLLIN};
    Poll(&queued, 1);
    const Address to = LocalAddress(full.near);
    const Ends client(socket(AF_INET, SOCK_STREAM, 0), -1);
    Enable(client.near, TCP_FASTOPEN_NO_COOKIE);
    EXPECT_EQ(SendTo(client.near, "ab", 2, MSG_FASTOPEN, to.data(), to.size(), kBrief), 2);
    EXPECT_EQ(errno, ETIMEDOUT);
  });
}

}  // namespace
}  // namespace uk::test
