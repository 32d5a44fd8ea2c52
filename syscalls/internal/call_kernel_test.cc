// What a call asks of the kernel, and what it does when the kernel is old or refuses.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/activity.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using KernelTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(KernelTest);

void ExpectFilesToWork() {
  const Ends file = FileEnds("-a");
  const Ends again(Open(("/proc/self/fd/" + std::to_string(file.near)).c_str(), O_RDONLY), -1);
  char text[4] = {};
  EXPECT_EQ(Pwrite(file.near, "bc", 2, 2), 2);
  EXPECT_EQ(Pread(again.near, text, 3, 1), 3);
  EXPECT_STREQ(text, "abc");
  EXPECT_EQ(OrError(Pread(PipeEnds().near, text, 1, 0)), -ESPIPE);

  const Ends sealed(memfd_create("sealed", MFD_ALLOW_SEALING), -1);
  ASSERT_EQ(fcntl(sealed.near, F_ADD_SEALS, F_SEAL_WRITE), 0);
  EXPECT_EQ(OrError(Pwrite(sealed.near, "a", 1, 0)), -EPERM) << "a true refusal is not hidden";
}

// An old kernel gives the first error, and a sandbox any of them.
TEST_P(KernelTest, EveryCallWorksWithoutTheOptionalSystemCalls) {
  for (const long error : {ENOSYS, EPERM, EACCES}) {
    const SyscallHook hook([error](const SystemCall& call) {
      if (call.number == kEpollPwait2) return long{-ENOSYS};
      for (const long missing : std::initializer_list<long>{kCachestat, SYS_openat2, SYS_preadv2,
                                                            SYS_pwritev2, SYS_vmsplice}) {
        if (call.number == missing) return -error;
      }
      return call.Run();
    });
    Run([] {
      ExpectEveryCallToWork();
      ExpectFilesToWork();
    });
  }
}

// A try asks whether the listener is ready, and then calls accept4, which blocks if it no longer
// is.
TEST_P(KernelTest, NoAcceptorTakesTheConnectionThatATryHasSeen) {
  if (cpu_vps() == 1) GTEST_SKIP() << "the rival needs a cpu_vp of its own";
  const Ends ends = ListenerEnds(AF_UNIX);
  ASSERT_EQ(ConnectTo(ends.far, ends.near), 0);
  std::atomic<bool> seen{false};
  std::atomic<bool> rival_done{false};
  const SyscallHook hook([&](const SystemCall& call) -> long {
    if (call.number != SYS_accept4 || seen.exchange(true)) return call.Run();
    while (!rival_done) usleep(100);
    pollfd item{.fd = ends.near, .events = POLLIN};
    return poll(&item, 1, 0) == 1 ? call.Run() : -EDEADLK;
  });
  const auto accept_by = [&](Deadline deadline) {
    const long result = OrError(Accept(ends.near, nullptr, nullptr, 0, deadline));
    return result < 0 ? result : close(static_cast<int>(result));
  };
  Run([&] {
    auto rival = Spawn({.cpu_vp = 1}, [&] {
      while (!seen) Sleep(absl::Microseconds(100));
      EXPECT_EQ(accept_by(absl::Milliseconds(5)), -ETIMEDOUT);
      rival_done = true;
    });
    EXPECT_EQ(accept_by(Deadline::Past()), 0);
  });
}

TEST_P(KernelTest, ACallGoesOnWhenItsDescriptorCannotBeWatched) {
  std::atomic<bool> refuses{false};
  const SyscallHook hook([&](const SystemCall& call) -> long {
    if (refuses && call.number == SYS_epoll_ctl) return -ENOSPC;
    if (refuses && call.number == SYS_eventfd2) return -EMFILE;
    if (refuses && call.number == SYS_ppoll && call.arguments[1] > 1) return -ENOMEM;
    return call.Run();
  });
  Run([&] {
    refuses = true;
    for (const Ends& ends : {PipeEnds(), Owned(TcpEnds())}) {
      const std::jthread kernel_thread([&] {
        const CancelScope scope;
        char byte = 0;
        EXPECT_EQ(Read(ends.near, &byte, 1), 1);
      });
      char byte = 0;
      JoinHandle<long> reader = Begin([&] { return Read(ends.near, &byte, 1); });
      Sleep(absl::Milliseconds(1));
      EXPECT_EQ(write(ends.far, "ab", 2), 2);
      EXPECT_EQ(reader.Join(), 1);
    }
  });
}

TEST_P(KernelTest, ARestAndAMigrantGoOnWhenTheirDescriptorCannotBeWatched) {
  std::atomic<bool> refuses{false};
  const SyscallHook hook([&](const SystemCall& call) -> long {
    if (refuses && call.number == SYS_epoll_ctl) return -ENOSPC;
    if (refuses && call.number == SYS_ppoll && call.arguments[1] > 1) return -ENOMEM;
    return call.Run();
  });
  Run([&] {
    refuses = true;
    const Ends first = Owned(TcpEnds());
    const Ends second = PipeEnds();
    int turns = 0;
    auto rester = Spawn({.cpu_vp = 0}, [&](WaitStatus woken) -> Turn<WaitStatus> {
      if (++turns == 2) return woken;
      return RestUntilReadable(first.socket);
    });
    char byte = 0;
    auto migrant =
        Spawn({.cpu_vp = 0, .migrate = true}, [&] { return Read(second.near, &byte, 1); });
    EXPECT_EQ(rester->Wait(absl::Milliseconds(5)), WaitStatus::kTimedOut);
    for (const int fd : {first.far, second.far}) EXPECT_EQ(write(fd, "a", 1), 1);
    EXPECT_EQ(rester->Join(), WaitStatus::kOk);
    EXPECT_EQ(migrant->Join(), 1);
  });
}

TEST_P(KernelTest, RestingOnASocketThatWasEmptiedMakesNoSystemCall) {
  if (GetParam().dedicated) GTEST_SKIP() << "a net_vp registers each wait";
  std::atomic<int> registrations{0};
  const SyscallHook hook([&](const SystemCall& call) {
    registrations += call.number == SYS_epoll_ctl ? 1 : 0;
    return call.Run();
  });
  Run([&] {
    Ends ends = Owned(TcpEnds());
    const int before = registrations;
    Spawn({.cpu_vp = 0}, [&, turns = 0]() mutable -> Turn<> {
      char buffer[8];
      if (turns > 0) {
        EXPECT_EQ(ends.socket.Recv(buffer), 1);
      }
      if (++turns == 100) return kDone;
      EXPECT_EQ(write(ends.far, "a", 1), 1);
      return RestUntilReadable(ends.socket);
    })->Join();
    EXPECT_LE(registrations - before, 2);  // The socket, and its set in an epoll back end.
  });
}

TEST_P(KernelTest, AcceptorsThatKeepLosingStillSleep) {
  const Activity activity;
  Run([&] {
    Ends ends = Owned(ListenerEnds(AF_UNIX));
    Threads acceptors;
    for (int i = 0; i < 4; ++i) {
      acceptors.Add({.cpu_vp = 0}, [&] {
        while (ends.listener.Accept().ok()) {
        }
      });
    }
    char buffer[1];
    for (int i = 0; i < 150; ++i) {
      EXPECT_EQ(Socket::Connect(ends.listener.local_address()).value().Recv(buffer), 0);
    }
    EXPECT_TRUE(Offload([&] { return activity.Ceases(kSpell); }));
    acceptors.Cancel();
  });
}

TEST_P(KernelTest, ACallThatIsWokenForNothingSlowsDown) {
  std::atomic<int> attempts{0};
  const SyscallHook hook([&](const SystemCall& call) -> long {
    if (call.number != SYS_preadv2) return call.Run();
    ++attempts;
    return -EAGAIN;
  });
  Run([&] {
    const Ends ends = PipeEnds();
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    char byte = 0;
    EXPECT_EQ(OrError(Read(ends.near, &byte, 1, absl::Milliseconds(40))), -ETIMEDOUT);
    // 64 at once, and then two after each of the pauses, which double up to 6.4 ms.
    EXPECT_LE(attempts, 120);
  });
}

TEST_P(KernelTest, ALargeSendToAHalfClosedPeerDoesNotSpin) {
  const Activity activity;
  Run([&] {
    const std::string text = Pattern(500'000);
    std::vector<Ends> peers;
    for (const bool owned : {false, true}) {
      for (Ends (*make)() : {TcpEnds, +[] { return UnixEnds(); }}) {
        const Ends& ends = peers.emplace_back(owned ? Owned(make()) : make());
        const int small = 65536;
        setsockopt(ends.near, SOL_SOCKET, SO_SNDBUF, &small, sizeof small);
        shutdown(ends.far, SHUT_WR);
      }
    }
    Threads senders;
    for (const Ends& ends : peers) {
      senders.Add({}, [&] { EXPECT_EQ(Send(ends.near, text.data(), text.size(), 0), 500'000); });
    }
    EXPECT_TRUE(Offload([&] { return activity.Ceases(kSpell); }));
    for (const Ends& ends : peers) {
      std::string got(text.size(), '\0');
      EXPECT_EQ(Recv(ends.far, got.data(), got.size(), MSG_WAITALL), 500'000);
      EXPECT_TRUE(got == text);
    }
  });
}

TEST_P(KernelTest, ARoundTripOnASocketMakesNoNeedlessSystemCall) {
  options = {.cpu_vps = 1, .reactor = options.reactor};
  std::atomic<int> transfers{0};
  std::atomic<int> others{0};
  const SyscallHook hook([&](const SystemCall& call) {
    const bool waits = call.number == SYS_io_uring_enter || call.number == kEpollPwait2 ||
                       call.number == SYS_epoll_wait || call.number == SYS_ppoll;
    if (!waits) ++(call.number == SYS_recvfrom || call.number == SYS_sendto ? transfers : others);
    return call.Run();
  });
  Run([&] {
    Ends ends = Owned(TcpEnds());
    Socket far = Socket::Adopt(std::exchange(ends.far, -1)).value();
    char request[8];
    char reply[8];
    Threads server;
    server.Add({}, [&] {
      while (far.Recv(request) == 1) far.Send("b");
    });
    for (int i = -2; i < 100; ++i) {
      if (i == 0) transfers = others = 0;
      ends.socket.Send("a");
      EXPECT_EQ(ends.socket.Recv(reply), 1);
    }
    // The wake-up that started this thread may be checked and cleared late.
    EXPECT_LE(others, 3);
    EXPECT_LE(transfers, options.reactor == Reactor::kIoUring ? 0 : 410);
    server.Cancel();
  });
}

TEST_P(KernelTest, SendFileTrustsTheModeOfASocketThatNobodyElseHas) {
  std::atomic<int> questions{0};
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_fcntl && call.arguments[1] == F_GETFL) ++questions;
    return call.Run();
  });
  Run([&] {
    auto [near, far] = Socket::Pair().value();
    const Ends file = FileEnds("abc");
    questions = 0;
    EXPECT_EQ(near.SendFile(file.near, 0, 3), 3);
    EXPECT_EQ(questions, 0);
  });
}

}  // namespace
}  // namespace uk::test
