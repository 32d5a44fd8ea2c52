// Closes that take long, and descriptors that are closed behind the runtime's back.

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/sync/event.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/lingering.h"

namespace uk::test {
namespace {

using SlowCloseTest = RuntimeTest;
UK_ON_FEW_RUNTIMES(SlowCloseTest);

using UnseenCloseTest = RuntimeTest;
UK_ON_FEW_RUNTIMES(UnseenCloseTest);

TEST_P(SlowCloseTest, ALingeringCloseHoldsUpNoCallOnTheNumbersNextFile) {
  Run([] {
    for (const int way : {0, 1, 2}) {
      SCOPED_TRACE(way);
      const Ends next = way == 0 ? PipeEnds() : UnixEnds();
      Ends ends = way == 0 ? LingeringEnds() : Owned(LingeringEnds());
      const auto close = [&] {
        if (way == 0) {
          EXPECT_EQ(Close(ends.near), 0);
        }
        if (way == 1) {
          EXPECT_EQ(ends.socket.Close(), 0);
        }
        if (way == 2) const Socket destroyed = std::move(ends.socket);
      };
      WhileLingering(ends, close, [&](int fd) {
        EXPECT_EQ(OrError(Write(fd, "x", 1)), -EBADF);
        ASSERT_EQ(fcntl(next.near, F_DUPFD, fd), fd);
        const Socket owner = way == 1 ? Socket::Adopt(fd).value() : Socket();
        ExpectToReadFrom(fd, next.far);
        if (way != 1) {
          EXPECT_EQ(Close(fd), 0);
        }
      });
    }
  });
}

TEST_P(SlowCloseTest, ANewSocketOrARestOnItNeedNotWaitEither) {
  Run([] {
    Ends ends = Owned(LingeringEnds());
    WhileLingering(
        ends, [&] { ends.socket.Close(); },
        [](int fd) {
          std::vector<std::pair<Socket, Socket>> pairs;
          do {
            pairs.push_back(Socket::Pair().value());
          } while (pairs.back().second.fd() < fd);
          auto& [near, far] = pairs.back();
          ASSERT_TRUE(near.fd() == fd || far.fd() == fd);
          JoinHandle<> echo = Spawn(Echoing(std::move(far))).value();
          ExpectEchoes(near, 3);
          near.Close();
        });
  });
}

// Holds the first close of one number, before or after the kernel has made it.
class HeldClose {
 public:
  HeldClose(int fd, bool before)
      : hook_([this, fd, before](const SystemCall& call) {
          if (call.number != SYS_close || static_cast<int>(call.arguments[0]) != fd ||
              seen_.exchange(true)) {
            return call.Run();
          }
          const long result = before ? 0 : call.Run();
          reached.Set();
          while (!released) usleep(100);
          return before ? call.Run() : result;
        }) {}

  Event reached;
  std::atomic<bool> released{false};

 private:
  std::atomic<bool> seen_{false};
  const SyscallHook hook_;
};

TEST_P(SlowCloseTest, NoCallSlipsInBeforeTheCloseAndItsCpuVpGoesOn) {
  if (internal::kThreadSanitizer) GTEST_SKIP() << "its close does not pass the hook";
  Ends ends = UnixEnds();
  const int fd = std::exchange(ends.near, -1);
  HeldClose close(fd, /*before=*/true);
  Run([&] {
    const std::jthread closer([&] { EXPECT_EQ(Close(fd), 0); });
    close.reached.Wait();
    JoinHandle<long> writer = Begin([&] { return OrError(Write(fd, "x", 1)); });
    JoinHandle<long> poller = Begin([&] {
      pollfd item{.fd = fd, .events = POLLIN};
      return Poll(&item, 1) == 1 ? item.revents : 0;
    });
    auto rester = Spawn([fd, rested = false](WaitStatus woken) mutable -> Turn<WaitStatus> {
      if (std::exchange(rested, true)) return woken;
      return RestUntilReadable(fd);
    });
    Sleep(absl::Milliseconds(2));
    close.released = true;
    EXPECT_EQ(writer.Join(), -EBADF);
    EXPECT_EQ(poller.Join(), POLLNVAL);
    EXPECT_EQ(rester->Join(), WaitStatus::kClosed);
    EXPECT_EQ(Drain(ends.far), "");
  });
}

// As on a network file system, where the flush comes after the number has been freed.
TEST_P(SlowCloseTest, AFileCanBeOpenedAgainWhileItsCloseGoesOn) {
  if (internal::kThreadSanitizer) GTEST_SKIP() << "its close does not pass the hook";
  const Ends file = FileEnds("abc");
  const std::string path = "/proc/self/fd/" + std::to_string(file.near);
  const int fd = open(path.c_str(), O_RDONLY);
  HeldClose close(fd, /*before=*/false);
  Run([&] {
    char text[3];
    EXPECT_EQ(Read(fd, text, sizeof text), 3);
    const std::jthread closer([&] { EXPECT_EQ(Close(fd), 0); });
    close.reached.Wait();
    EXPECT_EQ(Open(path.c_str(), O_RDONLY), fd);
    EXPECT_EQ(Read(fd, text, sizeof text), 3);
    EXPECT_EQ(Close(fd), 0);
    close.released = true;
  });
}

TEST_P(SlowCloseTest, APortIsFreeWhenTheCloseThatEndedAnAcceptReturns) {
  // A poll that has been interrupted is slow to return.
  const SyscallHook hook([](const SystemCall& call) {
    if (call.number != SYS_ppoll || CurrentCpuVp() >= 0) return call.Run();
    std::vector<int> held;
    for (const pollfd& item :
         std::span(reinterpret_cast<pollfd*>(call.arguments[0]), call.arguments[1])) {
      held.push_back(fcntl(item.fd, F_DUPFD, 500));
    }
    const long result = call.Run();
    usleep(2000);
    for (const int fd : held) ::close(fd);
    return result;
  });
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    const std::string local = listener.local_address().ToString();
    JoinHandle<long> acceptor = Begin([&] { return listener.Accept().ok(); });
    Sleep(absl::Milliseconds(10));
    EXPECT_EQ(listener.Close(), 0);
    EXPECT_EQ(Listener::Listen(local).status(), absl::OkStatus());
  });
}

// Gives the number of a socket that a call has waited on to `next`, unseen.
Socket LoseNumberTo(int next, int& fd) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const Socket client = Socket::Connect(listener.local_address()).value();
  Socket owner = listener.Accept().value();
  char buffer[1];
  EXPECT_EQ(OrError(owner.Recv(buffer, absl::Microseconds(100))), -ETIMEDOUT);
  fd = dup2(next, owner.fd());
  return owner;
}

TEST_P(UnseenCloseTest, TheNextFileIsNotTakenForTheOwnersSocket) {
  Run([] {
    for (const Ends& next : {UnixEnds(), TcpEnds(), UdpEnds(), PipeEnds()}) {
      int fd = -1;
      char buffer[1];
      Socket owner = LoseNumberTo(next.near, fd);
      ExpectToReadFrom(fd, next.far);
      EXPECT_EQ(OrError(owner.Send("x")), -EBADF);
      EXPECT_EQ(Close(fd), 0);

      owner = LoseNumberTo(next.near, fd);
      SetNonBlocking(fd, true);
      EXPECT_EQ(OrError(Read(fd, buffer, 1, kPatience)), -EAGAIN);
      EXPECT_EQ(Close(fd), 0);
    }
  });
}

TEST_P(UnseenCloseTest, AnOwnerLeavesTheNextFileOpenAndAnotherCanAdoptIt) {
  Run([] {
    const Ends next = UnixEnds();
    int fd = -1;
    EXPECT_EQ(OrError(LoseNumberTo(next.near, fd).Close()), -EBADF);
    EXPECT_EQ(::close(fd), 0);
    EXPECT_EQ(OrError(LoseNumberTo(next.near, fd).Release()), -EBADF);
    EXPECT_EQ(::close(fd), 0);
    const Socket earlier = LoseNumberTo(next.near, fd);
    EXPECT_EQ(Socket::Adopt(fd).status(), absl::OkStatus());
  });
}

TEST_P(UnseenCloseTest, AWaitEndsWhenANewSocketGetsItsNumber) {
  Run([] {
    Ends ends = UnixEnds();
    const int fd = std::exchange(ends.near, -1);
    char buffer[1];
    JoinHandle<long> reader = Begin([&] { return OrError(Read(fd, buffer, 1)); });
    Sleep(absl::Milliseconds(1));
    ::close(fd);
    auto [near, far] = Socket::Pair().value();
    ASSERT_EQ(near.fd(), fd);
    EXPECT_EQ(far.Send("a"), 1);
    EXPECT_EQ(reader.Join(), -EBADF);
    EXPECT_EQ(near.Recv(buffer), 1);
  });
}

}  // namespace
}  // namespace uk::test
