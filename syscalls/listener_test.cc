#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/socket.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test {
namespace {

TEST(ListenerTest, SkipsFailedConnectionsAndReportsItsOwnErrors) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const Socket client = Socket::Connect(listener.local_address()).value();
  std::vector<int> errors;
  const SyscallHook hook([&](const SystemCall& call) -> long {
    if (call.number != SYS_accept4 || errors.empty()) return call.Run();
    const int error = errors.back();
    errors.pop_back();
    return -error;
  });
  for (const int error : {EMFILE, ENFILE, ENOBUFS, ENOMEM, EPERM}) {
    errors = {error};
    const absl::Status status = listener.Accept(kPatience).status();
    ASSERT_EQ(errno, error);
    EXPECT_EQ(absl::IsResourceExhausted(status), error != EPERM) << status;
  }
  errors = {ECONNABORTED, EPROTO, ENOPROTOOPT, ENETDOWN,
            ENETUNREACH,  ENONET, EHOSTDOWN,   EHOSTUNREACH};
  Address peer;
  EXPECT_EQ(listener.Accept(peer, kPatience).status(), absl::OkStatus());
  EXPECT_EQ(peer, client.local_address());
}

TEST(ListenerTest, APortIsFreeAgainWhileItsConnectionsLinger) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const std::string local = listener.local_address().ToString();
  const Socket client = Socket::Connect(local).value();
  const Socket accepted = listener.Accept().value();
  EXPECT_EQ(listener.Close(), 0);
  EXPECT_EQ(Listener::Listen(local).status(), absl::OkStatus());
}

TEST(ListenerTest, APortIsSharedOnlyOnRequest) {
  const Listener first = Listener::Listen("127.0.0.1:0", {.reuse_port = true}).value();
  const std::string local = first.local_address().ToString();
  EXPECT_EQ(Listener::Listen(local, {.reuse_port = true}).status(), absl::OkStatus());
  EXPECT_EQ(Listener::Listen(local).ok() ? 0 : errno, EADDRINUSE);
}

TEST(ListenerTest, HasTheBacklogThatWasAskedFor) {
  const Listener listener = Listener::Listen("127.0.0.1:0", {.backlog = 7}).value();
  tcp_info info{};
  socklen_t size = sizeof info;
  ASSERT_EQ(getsockopt(listener.fd(), IPPROTO_TCP, TCP_INFO, &info, &size), 0);
  EXPECT_EQ(info.tcpi_sacked, 7U);  // For a listener, this field is the backlog.
}

TEST(ListenerTest, KeepsItsQueueWhenItIsReleasedAndAdopted) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const Socket client = Socket::Connect(listener.local_address()).value();
  const int fd = listener.Release();
  EXPECT_EQ(fcntl(fd, F_GETFL) & O_NONBLOCK, 0);
  EXPECT_EQ(listener.Accept().ok() ? 0 : errno, EBADF);
  Listener adopted = Listener::Adopt(fd).value();
  EXPECT_EQ(adopted.local_address(), client.peer_address());
  EXPECT_EQ(adopted.Accept().value().peer_address(), client.local_address());
}

}  // namespace
}  // namespace uk::test
