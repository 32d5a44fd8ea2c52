#include "uk/syscalls/socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <unistd.h>

#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/syscalls/io.h"

namespace uk {
namespace {

using SocketTest = test::RuntimeTest;
UK_ON_EVERY_RUNTIME(SocketTest);

std::string Pattern(std::size_t size) {
  std::string text(size, '\0');
  for (std::size_t i = 0; i < size; ++i) text[i] = static_cast<char>(i * 31 + i / 251);
  return text;
}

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
    EXPECT_EQ(ends.first.SendFile(file, 10, text.size()), static_cast<ssize_t>(text.size() - 10));
    EXPECT_EQ(errno, 0);
    ends.first.Close();
    EXPECT_TRUE(reader->Join() == text.substr(10));
    Close(file);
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
    EXPECT_EQ(ends.first.Recv(buffer), 3);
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
    for (const ssize_t size : {3, 0, 5}) EXPECT_EQ(client.Recv(buffer), size);
    echo->Join();
  });
}

TEST_P(SocketTest, ErrorsNameTheAddressAndTheCause) {
  Run([] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    const std::string local = listener.local_address().ToString();
    EXPECT_EQ(Listener::Listen(local).status().message(),
              "cannot bind to \"" + local + "\": Address already in use");
    ASSERT_EQ(shutdown(listener.fd(), SHUT_RDWR), 0);
    EXPECT_EQ(Socket::Connect(local).status().message(),
              "cannot connect to \"" + local + "\": Connection refused");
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

TEST(AddressTest, ReadsWhatItWrites) {
  for (const char* text : {"127.0.0.1:8080", "0.0.0.0:0", "[::1]:65535", "[fe80::1%1]:80",
                           "unix:/run/a b.sock", "unix:@name"}) {
    EXPECT_EQ(Address::Parse(text).value().ToString(), text);
  }
  EXPECT_EQ(Address::Parse("[0::1]:080").value(), Address::Parse("[::1]:80").value());
  EXPECT_NE(Address::Parse("[::1]:81").value(), Address::Parse("[::1]:80").value());
  EXPECT_EQ(Resolve(":80").value().size(), 2U);
}

TEST(AddressTest, RefusesMalformedText) {
  const std::string too_long = "unix:" + std::string(108, 'a');
  for (const char* text :
       {"", "80", "host", "[::1]", "::1:80", "1.2.3.4:", "1.2.3.4:65536", "1.2.3.4:-1",
        "1.2.3.4:+1", "1.2.3.4:http", "1.2.3.4:80 ", "a b:80", "[1.2.3.4]:80", "[::1%none0]:80",
        "http://host:80", "unix:", too_long.c_str()}) {
    EXPECT_EQ(Resolve(text).status().code(), absl::StatusCode::kInvalidArgument) << text;
  }
  EXPECT_FALSE(Address::Parse(std::string_view("1.2.3.4\0:80", 11)).ok());
}

}  // namespace
}  // namespace uk
