#include "uk/syscalls/socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <unistd.h>

#include <climits>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/sync/event.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using SocketTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(SocketTest);

std::string ReadToEnd(Socket& socket) {
  std::string text;
  char buffer[16384];
  ssize_t size = 0;
  while ((size = socket.Recv(buffer)) > 0) text.append(buffer, size);
  EXPECT_EQ(size, 0) << errno;
  return text;
}

std::pair<Socket, Socket> TcpPair() {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  Socket client = Socket::Connect(listener.local_address()).value();
  return {std::move(client), listener.Accept().value()};
}

TEST_P(SocketTest, EchoesOverEveryFamily) {
  Run([] {
    // Not the process id, which sandboxed runs share.
    const std::string unix_name = "unix:@test." + std::to_string(Deadline::Now().nanoseconds());
    for (const std::string local : {"127.0.0.1:0", "[::1]:0", "localhost:0", unix_name.c_str()}) {
      absl::StatusOr<Listener> listener = Listener::Listen(local);
      if (!listener.ok() && local == "[::1]:0") continue;  // The machine has no IPv6.
      ASSERT_EQ(listener.status(), absl::OkStatus());
      auto server = Spawn([&] {
        Address peer;
        Socket socket = listener->Accept(peer).value();
        EXPECT_EQ(peer, socket.peer_address());
        char buffer[64];
        for (ssize_t size = 0; (size = socket.Recv(buffer)) > 0;) {
          EXPECT_EQ(socket.Send({buffer, static_cast<std::size_t>(size)}), size);
        }
      });
      Socket client = Socket::Connect(listener->local_address().ToString()).value();
      EXPECT_EQ(client.peer_address(), listener->local_address());
      for (char letter = 'a'; letter <= 'z'; ++letter) {
        char reply[8];
        ASSERT_EQ(client.Send({&letter, 1}), 1);
        ASSERT_EQ(client.Recv(reply), 1);
        EXPECT_EQ(reply[0], letter);
      }
      client.Close();
      server->Join();
    }
  });
}

TEST_P(SocketTest, SendsEverythingOfManyPieces) {
  Run([] {
    auto ends = TcpPair();
    const std::string text = Pattern(6'000'000);
    std::vector<iovec> pieces;
    for (std::size_t at = 0; at < text.size(); at += 2000) {
      pieces.push_back({const_cast<char*>(&text[at]), 2000});
      pieces.push_back({nullptr, 0});
    }
    auto reader = Spawn([&] { return ReadToEnd(ends.second); });
    EXPECT_EQ(ends.first.Sendv(pieces), static_cast<ssize_t>(text.size()));
    EXPECT_EQ(ends.first.Shutdown(SHUT_WR), 0);
    EXPECT_TRUE(reader->Join() == text);
  });
}

TEST_P(SocketTest, SendFileStopsAtTheEndOfTheFile) {
  Run([] {
    const std::string text = Pattern(5'000'000);
    const int file = memfd_create("file", 0);
    ASSERT_EQ(Write(file, text.data(), text.size()), static_cast<ssize_t>(text.size()));
    auto ends = TcpPair();
    auto reader = Spawn([&] { return ReadToEnd(ends.second); });
    errno = EIO;
    EXPECT_EQ(ends.first.SendFile(file, 10, text.size()), static_cast<ssize_t>(text.size() - 10));
    EXPECT_EQ(errno, 0);
    ends.first.Close();
    EXPECT_TRUE(reader->Join() == text.substr(10));
    Close(file);
  });
}

TEST_P(SocketTest, SendFileRefusesANegativeOffset) {
  Run([] {
    const Ends file = FileEnds("abc");
    Ends ends = Owned(UnixEnds());
    for (const std::size_t size : {0, 1}) {
      EXPECT_EQ(OrError(ends.socket.SendFile(file.near, -1, size)), -EINVAL);
    }
    EXPECT_EQ(lseek(file.near, 0, SEEK_CUR), 0);
  });
}

TEST_P(SocketTest, ATimeoutLeavesTheSocketUsable) {
  Run([] {
    auto ends = TcpPair();
    char buffer[8];
    const Deadline deadline = absl::Milliseconds(2);
    EXPECT_EQ(ends.first.Recv(buffer, deadline), -1);
    EXPECT_EQ(errno, ETIMEDOUT);
    EXPECT_TRUE(deadline.HasPassed());
    EXPECT_EQ(ends.second.Send("abc"), 3);
    ASSERT_EQ(ends.first.Recv(buffer), 3);
    EXPECT_EQ(std::string_view(buffer, 3), "abc");
  });
}

TEST_P(SocketTest, AClosedPeerRaisesNoSigpipe) {
  Run([] {
    auto ends = Socket::Pair().value();
    ends.second.Close();
    EXPECT_EQ(ends.first.Send("a"), -1);
    EXPECT_EQ(errno, EPIPE);
    const int file = Open("/proc/self/exe", O_RDONLY);
    EXPECT_EQ(ends.first.SendFile(file, 0, 10), -1);
    EXPECT_EQ(errno, EPIPE);
    Close(file);
  });
}

TEST_P(SocketTest, DatagramsKeepTheirBoundsAndSender) {
  Run([] {
    Socket server = Socket::BindDatagram("127.0.0.1:0").value();
    Socket client = Socket::ConnectDatagram(server.local_address().ToString()).value();
    auto echo = Spawn([&] {
      char buffer[64];
      Address from;
      for (int i = 0; i < 3; ++i) {
        const auto size = static_cast<std::size_t>(server.RecvFrom(buffer, from));
        EXPECT_EQ(from, client.local_address());
        server.SendTo({buffer, size}, from);
      }
    });
    for (const char* text : {"one", "", "three"}) client.Send(text);
    char buffer[64];
    for (const std::string_view text : {"one", "", "three"}) {
      EXPECT_EQ(client.Recv(buffer), std::ssize(text));
      EXPECT_EQ(std::string_view(buffer, text.size()), text);
    }
    echo->Join();
  });
}

TEST_P(SocketTest, AReaderAndAWriterShareASocketFromTwoCpuVps) {
  Run([] {
    const std::string text = Pattern(Scaled(4'000'000));
    for (const Ends& ends : {TcpEnds(), Owned(TcpEnds()), Owned(UnixEnds())}) {
      Threads threads;
      threads.Add({}, [&] {
        char buffer[30'000];
        for (ssize_t size = 0; (size = Read(ends.far, buffer, sizeof buffer)) > 0;) {
          EXPECT_EQ(Write(ends.far, buffer, size), size);
        }
      });
      threads.Add({.cpu_vp = LastCpuVp()}, [&] {
        EXPECT_EQ(Send(ends.near, text.data(), text.size(), 0), static_cast<ssize_t>(text.size()));
        shutdown(ends.near, SHUT_WR);
      });
      std::string echo(text.size(), '\0');
      Recv(ends.near, echo.data(), echo.size(), MSG_WAITALL);
      EXPECT_TRUE(echo == text);
    }
  });
}

TEST_P(SocketTest, AReaderGetsTheDataAndThenTheEndOrTheReset) {
  Run([] {
    for (const bool resets : {false, true}) {
      Ends ends = Owned(TcpEnds());
      Event ready_for_more;
      JoinHandle<long> reader = Begin([&] {
        char buffer[8];
        EXPECT_EQ(ends.socket.Recv(buffer), 1);
        ready_for_more.Set();
        EXPECT_EQ(ends.socket.Recv(buffer), 3);
        return OrError(ends.socket.Recv(buffer));
      });
      EXPECT_EQ(write(ends.far, "a", 1), 1);
      ready_for_more.Wait();
      if (resets) ResetOnClose(ends.far);
      EXPECT_EQ(write(ends.far, "bcd", 3), 3);
      close(std::exchange(ends.far, -1));
      EXPECT_EQ(reader.Join(), resets ? -ECONNRESET : 0);
    }
  });
}

TEST_P(SocketTest, UrgentDataDoesNotHideTheBytesBehindIt) {
  Run([] {
    Ends ends = Owned(TcpEnds());
    JoinHandle<long> reader = Begin([&] {
      char buffer[8];
      std::string got;
      for (ssize_t size = 0; got.size() < 4 && (size = ends.socket.Recv(buffer)) > 0;) {
        got.append(buffer, size);
      }
      EXPECT_EQ(got, "abcd");
      return std::ssize(got);
    });
    EXPECT_EQ(send(ends.far, "ab!", 3, MSG_OOB), 3);
    EXPECT_EQ(send(ends.far, "cd", 2, 0), 2);
    EXPECT_EQ(reader.Join(), 4);
  });
}

TEST_P(SocketTest, ErrorsNameTheAddressAndTheCause) {
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    const std::string local = listener.local_address().ToString();
    EXPECT_EQ(Listener::Listen(local).status().message(),
              "cannot bind to \"" + local + "\": Address already in use");
    const Ends refusing = RefusingEnds();
    const std::string closed = LocalAddress(refusing.near).ToString();
    EXPECT_EQ(Socket::Connect(closed).status().message(),
              "cannot connect to \"" + closed + "\": Connection refused");
    EXPECT_EQ(errno, ECONNREFUSED);
  });
}

// The example of the README.
absl::StatusOr<std::string> Ask(std::string_view server, std::string_view question) {
  const uk::Deadline deadline = absl::Seconds(30);
  absl::StatusOr<uk::Socket> socket = uk::Socket::Connect(server, deadline);
  if (!socket.ok()) return socket.status();
  if (socket->Send(question, deadline) != std::ssize(question)) {
    return absl::ErrnoToStatus(errno, "send");
  }
  char answer[256];
  const ssize_t size = socket->Recv(answer, deadline);
  if (size < 0) return absl::ErrnoToStatus(errno, "recv");
  return std::string(answer, size);
}

TEST_P(SocketTest, AnswersAQuestion) {
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    auto client = Spawn([&] { return Ask(listener.local_address().ToString(), "?"); });
    Socket server = listener.Accept().value();
    char question[8];
    EXPECT_EQ(server.Recv(question), 1);
    EXPECT_EQ(server.Send("!"), 1);
    EXPECT_EQ(client->Join().value(), "!");
  });
}

TEST(SocketOnKernelThreadTest, IsAdoptedAndReleased) {
  auto ends = TcpPair();
  int no_delay = 0;
  socklen_t size = sizeof no_delay;
  getsockopt(ends.second.fd(), IPPROTO_TCP, TCP_NODELAY, &no_delay, &size);
  EXPECT_EQ(no_delay, 1);
  EXPECT_FALSE(Socket::Adopt(ends.second.fd()).ok());

  const int fd = ends.second.Release();
  EXPECT_EQ(ends.second.fd(), -1);
  EXPECT_EQ(fcntl(fd, F_GETFL) & O_NONBLOCK, 0);
  Socket adopted = Socket::Adopt(fd).value();
  EXPECT_EQ(ends.first.Send("abc"), 3);
  ends.first.Close();
  EXPECT_EQ(ReadToEnd(adopted), "abc");
  EXPECT_FALSE(Listener::Adopt(adopted.Release()).ok());
  EXPECT_EQ(fcntl(fd, F_GETFL), -1);
}

TEST(SocketOnKernelThreadTest, ADatagramIsNeverSplit) {
  Ends ends = Owned(UdpEnds());
  const std::vector<iovec> pieces(IOV_MAX + 1, {const_cast<char*>("a"), 1});
  EXPECT_EQ(OrError(ends.socket.Sendv(pieces)), -EMSGSIZE);
}

TEST(SocketOnKernelThreadTest, EveryKindIsClosedOnExecAndTcpHasNoDelay) {
  const auto [connected, accepted] = TcpPair();
  const Ends adopted = Owned(Ends(socket(AF_INET, SOCK_STREAM, 0), -1));
  for (const int fd : {connected.fd(), accepted.fd(), adopted.socket.fd()}) {
    int no_delay = 0;
    socklen_t size = sizeof no_delay;
    getsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &no_delay, &size);
    EXPECT_EQ(no_delay, 1);
    EXPECT_EQ(fcntl(fd, F_GETFD), FD_CLOEXEC);
    EXPECT_EQ(fcntl(fd, F_GETFL) & O_NONBLOCK, O_NONBLOCK);
  }
  EXPECT_EQ(fcntl(Socket::Pair()->second.fd(), F_GETFD), FD_CLOEXEC);
  EXPECT_EQ(fcntl(Socket::BindDatagram("127.0.0.1:0")->fd(), F_GETFD), FD_CLOEXEC);
}

TEST(SocketOnKernelThreadTest, AssignmentClosesTheEarlierOneAndKeepsErrno) {
  auto [first, second] = Socket::Pair().value();
  first = Socket();
  char buffer[1];
  EXPECT_EQ(second.Recv(buffer, Deadline::Past()), 0);

  ASSERT_EQ(Close(second.fd()), 0);  // So the owner's own close fails.
  errno = EIO;
  second = Socket();
  EXPECT_EQ(errno, EIO);
}

TEST(SocketOnKernelThreadTest, EveryCallOnAClosedOneFails) {
  Socket socket = Socket::Pair().value().first;
  EXPECT_EQ(socket.Close(), 0);
  char buffer[1];
  Address from;
  EXPECT_EQ(OrError(socket.Recv(buffer)), -EBADF);
  EXPECT_EQ(OrError(socket.RecvFrom(buffer, from)), -EBADF);
  EXPECT_EQ(OrError(socket.Send("a")), -EBADF);
  EXPECT_EQ(OrError(socket.SendFile(FileEnds("a").near, 0, 1)), -EBADF);
  EXPECT_EQ(OrError(socket.Shutdown(SHUT_WR)), -EBADF);
  EXPECT_EQ(OrError(socket.Release()), -EBADF);
  EXPECT_EQ(OrError(socket.Close()), -EBADF);
  EXPECT_EQ(socket.local_address(), Address());
}

}  // namespace
}  // namespace uk::test
