// What a process leaves behind when it ends, and what it shares with a forked child.

#include <fcntl.h>
#include <pthread.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "uk/reactor/testing/syscall_hook.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/ends.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using ExitTest = RuntimeTest;
UK_ON_FEW_RUNTIMES(ExitTest);

using ForkTest = RuntimeTest;
UK_ON_FEW_RUNTIMES(ForkTest);

// Something that only one process can have, and a call that waits on it for ever.
struct Holding {
  std::function<Ends()> make;
  std::function<void(int fd)> wait;
};

void AcceptOn(int fd) { Accept(fd, nullptr, nullptr); }
void ReadFrom(int fd) { Read(fd, &fd, 1); }
void PollOn(int fd) {
  pollfd item{.fd = fd, .events = POLLIN};
  Poll(&item, 1);
}
void RestOn(int fd) {
  Spawn([fd]() -> Turn<> { return RestUntilReadable(fd); })->Join();
}
void OwnAndAccept(int fd) { Listener::Adopt(fd)->Accept().IgnoreError(); }
void OwnAndReceive(int fd) {
  char buffer[1];
  Socket::Adopt(fd)->Recv(buffer);
}

Ends Named(Ends ends) {
  const sockaddr any_name{.sa_family = AF_UNIX};
  EXPECT_EQ(bind(ends.near, &any_name, sizeof any_name.sa_family), 0);
  return ends;
}

std::vector<Holding> Holdings() {
  std::vector<Holding> all;
  for (const int family : {AF_INET, AF_UNIX}) {
    for (const auto wait : {AcceptOn, OwnAndAccept, PollOn, RestOn}) {
      all.push_back({[family] { return ListenerEnds(family); }, wait});
    }
  }
  for (const auto wait : {ReadFrom, OwnAndReceive, PollOn}) {
    all.push_back({UdpEnds, wait});
    all.push_back({[] { return Named(UnixEnds(SOCK_DGRAM)); }, wait});
    all.push_back({[] { return Named(UnixEnds(SOCK_STREAM)); }, wait});
  }
  for (const auto wait : {ReadFrom, PollOn}) all.push_back({FifoEnds, wait});
  return all;
}

// Returns a check, for when nobody has `ends.near` any more.
std::function<bool()> IsFreeLater(const Ends& ends) {
  int type = 0;
  socklen_t size = sizeof type;
  if (getsockopt(ends.near, SOL_SOCKET, SO_TYPE, &type, &size) != 0) {
    return [item = pollfd{.fd = ends.far}]() mutable { return poll(&item, 1, 0) == 1; };
  }
  return [type, local = LocalAddress(ends.near)] {
    const Ends again(socket(local.family(), type, 0), -1);
    return bind(again.near, local.data(), local.size()) == 0;
  };
}

TEST_P(ExitTest, WhatAProcessWaitedOnIsFreeOnceItHasBeenWaitedFor) {
  const std::function<void()> exits[] = {[] { _exit(0); }, [] { raise(SIGKILL); },
                                         [] { execl("/bin/true", "true", nullptr); }};
  const std::vector<Holding> holdings = Holdings();
  for (const auto& end_process : exits) {
    std::vector<Ends> all;
    std::vector<std::function<bool()>> checks;
    for (const Holding& holding : holdings) {
      checks.push_back(IsFreeLater(all.emplace_back(holding.make())));
    }
    const Ends go = PipeEnds();
    const auto main = [&] {
      Threads threads;
      for (std::size_t i = 0; i < all.size(); ++i) {
        threads.Add({}, [&, i] { holdings[i].wait(all[i].near); });
      }
      while (AllIoWaits() < all.size()) Sleep(absl::Milliseconds(1));
      Sleep(absl::Milliseconds(5));
      ReadFrom(go.near);
      end_process();
    };
    const pid_t child = StartChild([&] { Run(main); });
    for (Ends& ends : all) close(std::exchange(ends.near, -1));
    ASSERT_EQ(write(go.far, "!", 1), 1);
    EXPECT_NE(StatusOf(child), SIGALRM);
    for (std::size_t i = 0; i < checks.size(); ++i) {
      EXPECT_TRUE(checks[i]()) << "holding " << i << ", exit " << &end_process - exits;
    }
  }
}

TEST_P(ForkTest, AListenerThatAChildHasReleasedStillOnlySuspends) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  ASSERT_EQ(StatusOfChild([&] { EXPECT_EQ(fcntl(listener.Release(), F_GETFL) & O_NONBLOCK, 0); }),
            0);
  const auto main = [&] {
    for (const Deadline deadline : {Deadline(), Deadline::Past()}) {
      SetNonBlocking(listener.fd(), false);
      EXPECT_EQ(listener.Accept(Deadline::Past()).ok() ? 0 : errno, ETIMEDOUT);
      EXPECT_EQ(OrError(Accept(listener.fd(), nullptr, nullptr, 0, absl::Milliseconds(1))),
                -ETIMEDOUT);
      // Both are woken for the first connection, and one is too late.
      const auto accept = [&] {
        while (!listener.Accept(deadline).ok()) Yield();
        return 1L;
      };
      JoinHandle<long> first = Begin(accept), second = Begin(accept);
      for (int i = 0; i < 2; ++i) {
        const Socket client = Socket::Connect(listener.local_address()).value();
        Sleep(absl::Milliseconds(1));
      }
    }
  };
  EXPECT_EQ(StatusOfChild([&] { Run(main); }), 0);
}

TEST_P(ForkTest, ASendFileOnlySuspendsOnceTheSocketsModeHasBeenChanged) {
  const auto main = [] {
    const std::string text = Pattern(2'000'000);
    const Ends file = FileEnds(text);
    Ends ends = Owned(UnixEnds());
    JoinHandle<long> sender =
        Begin([&] { return ends.socket.SendFile(file.near, 0, text.size()); });
    SetNonBlocking(ends.near, false);
    std::string got(text.size(), '?');
    EXPECT_EQ(Recv(ends.far, got.data(), got.size(), MSG_WAITALL), std::ssize(text));
    EXPECT_EQ(sender.Join(), std::ssize(text));
    EXPECT_EQ(fcntl(ends.near, F_GETFL) & O_NONBLOCK, 0);
  };
  EXPECT_EQ(StatusOfChild([&] { Run(main); }), 0);
}

TEST_P(ForkTest, ASendFileOnlySuspendsOnceAChildHasReleasedTheSocket) {
  const auto main = [] {
    const std::string text = Pattern(2'000'000);
    const Ends file = FileEnds(text);
    std::pair<Socket, Socket> ends = Socket::Pair().value();
    EXPECT_EQ(StatusOfChild([&] { EXPECT_GE(ends.first.Release(), 0); }), 0);
    JoinHandle<long> sender = Begin([&] { return ends.first.SendFile(file.near, 0, text.size()); });
    std::string got(text.size(), '?');
    EXPECT_EQ(Recv(ends.second.fd(), got.data(), got.size(), MSG_WAITALL), std::ssize(text));
    EXPECT_EQ(sender.Join(), std::ssize(text));
  };
  EXPECT_EQ(StatusOfChild([&] { Run(main); }), 0);
}

// Runs `body` while a kernel thread is in Accept, and returns that call's errno, or 0.
int AcceptDuring(Listener& listener, const std::function<void()>& body) {
  std::atomic<bool> waits{false};
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_ppoll) waits = true;
    return call.Run();
  });
  int error = 0;
  std::thread acceptor([&] { error = listener.Accept().ok() ? 0 : errno; });
  while (!waits) std::this_thread::yield();
  body();
  acceptor.join();
  return error;
}

TEST(ForkWithoutReactorTest, AChildsCloseEndsItsOwnCallsAndLeavesTheParentsSocketAlone) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  for (const bool adopts : {false, true}) {
    const int status = StatusOfChild([&] {
      if (adopts) listener = Listener::Adopt(dup(listener.fd())).value();
      EXPECT_EQ(AcceptDuring(listener, [&] { EXPECT_EQ(listener.Close(), 0); }), EBADF);
    });
    EXPECT_EQ(status, 0);
    const absl::StatusOr<Socket> client = Socket::Connect(listener.local_address());
    EXPECT_EQ(client.status(), absl::OkStatus());
    EXPECT_EQ(listener.Accept(kPatience).status(), absl::OkStatus());
  }
}

Listener* closed_in_children = nullptr;

// Before the first call on a descriptor.
[[gnu::constructor]] void CloseInChildren() {
  pthread_atfork(nullptr, nullptr, [] {
    if (closed_in_children == nullptr) return;
    alarm(absl::ToInt64Seconds(kPatience));
    closed_in_children->Close();
  });
}

TEST(ForkWithoutReactorTest, AForkHandlerCanCloseWhatTheParentWaitsOn) {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  const auto fork_and_connect = [&] {
    closed_in_children = &listener;
    EXPECT_EQ(StatusOfChild([&] { EXPECT_EQ(listener.fd(), -1); }), 0);
    closed_in_children = nullptr;
    EXPECT_EQ(Socket::Connect(listener.local_address()).status(), absl::OkStatus());
  };
  EXPECT_EQ(AcceptDuring(listener, fork_and_connect), 0);
}

}  // namespace
}  // namespace uk::test
