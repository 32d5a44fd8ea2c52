// What Close does to the calls in progress, and what becomes of a number that is used again.

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <latch>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/process.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using CloseTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(CloseTest);

using DescriptorTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(DescriptorTest);

constexpr absl::Duration kMoment = absl::Microseconds(200);

TEST_P(CloseTest, CloseEndsEveryCallAndKeepsItFromTheNumbersNextFile) {
  Run([] {
    for (const StuckCall& stuck : StuckCalls()) {
      Ends ends = stuck.make();
      const Ends next = UnixEnds();
      EXPECT_EQ(write(next.far, "new", 3), 3);
      JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
      OnLastCpuVp([&] {
        // Through its number, which must end an owner's calls too.
        EXPECT_EQ(Close(ends.near), 0);
        EXPECT_EQ(fcntl(next.near, F_DUPFD, ends.near), ends.near);
      });
      EXPECT_EQ(caller.Join(), -EBADF) << stuck.name;
      ends.socket.Close();
      ends.listener.Close();
      EXPECT_EQ(Drain(ends.near), "new") << stuck.name;
      EXPECT_EQ(Drain(next.far), "") << stuck.name;
    }
  });
}

TEST_P(CloseTest, ThePeerSeesTheEndOfASocketThatWasClosedUnderAReader) {
  Run([] {
    std::array<Ends, 2> both = {TcpEnds(), Owned(TcpEnds())};
    for (Ends& ends : both) {
      char byte = 0;
      JoinHandle<long> reader = Begin([&] { return OrError(Recv(ends.near, &byte, 1, 0)); });
      Sleep(kMoment);
      EXPECT_EQ(Close(std::exchange(ends.near, -1)), 0);
      EXPECT_EQ(read(ends.far, &byte, 1), 0);
      EXPECT_EQ(reader.Join(), -EBADF);
    }
  });
}

TEST_P(CloseTest, ClosingTheFileEndsASendFileAtAnyPoint) {
  options.spin = Spin::All(3);
  Run([] {
    for (const Ends& ends : {UnixEnds(), Owned(UnixEnds())}) {
      for (int yields = 0; yields < 6; ++yields) {
        const int file = dup(FileEnds(Pattern(300'000)).near);
        Drain(ends.far);
        JoinHandle<long> sender = Begin([&] {
          SendFile(ends.near, file, nullptr, 300'000);
          return errno;
        });
        for (int i = 0; i < yields; ++i) Yield();
        EXPECT_EQ(Close(file), 0);
        EXPECT_EQ(sender.Join(), EBADF);
      }
    }
  });
}

TEST(CloseWithoutReactorTest, CloseEndsAKernelThreadsCallOnASocket) {
  for (const StuckCall& stuck : StuckCalls()) {
    for (const Deadline deadline : {Deadline(), Deadline(absl::Hours(1))}) {
      Ends ends = stuck.make();
      if (ends.socket.fd() < 0 && ends.listener.fd() < 0) continue;
      ends.near = -1;
      const std::jthread closer([&] {
        Sleep(kMoment);
        EXPECT_EQ(ends.socket.fd() >= 0 ? ends.socket.Close() : ends.listener.Close(), 0);
      });
      EXPECT_EQ(stuck.call(ends, deadline), -EBADF) << stuck.name;
    }
  }
}

TEST(CloseWithoutReactorTest, AnInterruptedCloseHasSucceeded) {
  const int fd = dup(PipeEnds().near);
  const SyscallHook hook([](const SystemCall& call) {
    const long result = call.Run();
    return call.number == SYS_close ? -EINTR : result;
  });
  EXPECT_EQ(Close(fd), 0);
  EXPECT_EQ(fcntl(fd, F_GETFD), -1);
}

TEST_P(CloseTest, AForkedChildDoesNotWaitForItsParentsCalls) {
  Run([] {
    Ends ends = Owned(UnixEnds());
    char buffer[1];
    JoinHandle<long> reader = Begin([&] { return ends.socket.Recv(buffer); });
    const pid_t child = fork();
    if (child == 0) {
      alarm(absl::ToInt64Seconds(kPatience));
      _exit(ends.socket.Close() == 0 ? 0 : 1);
    }
    int status = -1;
    EXPECT_EQ(WaitPid(child, &status), child);
    EXPECT_EQ(status, 0);
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(reader.Join(), 1);
  });
}

TEST_P(CloseTest, WakingAKernelThreadDoesNotLookLikeTheEndToAUserThread) {
  Ends ends = Owned(TcpEnds());
  ends.near = -1;
  std::latch both_in_their_calls(2);
  std::latch shut_down(1);
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_recvmsg) {
      both_in_their_calls.count_down();
      shut_down.wait();
    }
    const long result = call.Run();
    if (call.number == SYS_shutdown) shut_down.count_down();
    return result;
  });
  const auto receive = [&] {
    char buffer[8];
    Address from;
    EXPECT_EQ(OrError(ends.socket.RecvFrom(buffer, from)), -EBADF);
  };
  const std::jthread kernel_thread(receive);
  const std::jthread closer([&] {
    both_in_their_calls.wait();
    EXPECT_EQ(ends.socket.Close(), 0);
  });
  Run(receive);
}

TEST_P(DescriptorTest, TheModeOfASharedPipeOrTerminalNeverChanges) {
  Run([] {
    for (const Ends& ends : {PipeEnds(), FifoEnds(), TerminalEnds()}) {
      const std::string text = Pattern(Scaled(100'000));
      const std::jthread other_process([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          ASSERT_EQ((fcntl(ends.near, F_GETFL) | fcntl(ends.far, F_GETFL)) & O_NONBLOCK, 0);
          sched_yield();
        }
      });
      JoinHandle<long> writer = Begin([&] { return Write(ends.far, text.data(), text.size()); });
      std::string got(text.size(), '\0');
      for (std::size_t at = 0; at < got.size();) {
        const ssize_t size = Read(ends.near, &got[at], got.size() - at);
        ASSERT_GT(size, 0) << errno;
        at += size;
      }
      EXPECT_TRUE(got == text);
      EXPECT_EQ(writer.Join(), static_cast<long>(text.size()));
    }
  });
}

TEST_P(DescriptorTest, ChangesBehindTheRuntimesBackAreFoundOut) {
  Run([] {
    char byte = 0;
    const Ends ends = UnixEnds();
    const auto read = [&](Deadline until) { return OrError(Read(ends.near, &byte, 1, until)); };
    for (const Deadline deadline : {Deadline(), Deadline::Past(), Deadline(kMoment)}) {
      EXPECT_EQ(read(kMoment), -ETIMEDOUT);
      SetNonBlocking(ends.near, true);
      EXPECT_EQ(read(deadline), -EAGAIN);
      SetNonBlocking(ends.near, false);
    }
    EXPECT_EQ(read(kMoment), -ETIMEDOUT);
    const timeval timeout{.tv_usec = 1000};
    setsockopt(ends.near, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    EXPECT_EQ(read({}), -EAGAIN);

    // The number passes from file to file, and each of the earlier ones stays open elsewhere.
    for (const Ends& next : {UnixEnds(), PipeEnds(), TcpEnds(), FifoEnds()}) {
      dup2(next.near, ends.near);
      EXPECT_EQ(read(kMoment), -ETIMEDOUT);
      JoinHandle<long> reader = Begin([&] { return read({}); });
      EXPECT_EQ(write(next.far, "a", 1), 1);
      EXPECT_EQ(reader.Join(), 1);
      EXPECT_EQ(read(kMoment), -ETIMEDOUT);
      EXPECT_EQ(write(next.far, "a", 1), 1);
    }
  });
}

TEST_P(DescriptorTest, ASocketWorksAfterItIsReleasedAndAdoptedAgain) {
  Run([] {
    Ends ends = TcpEnds();
    for (int round = 0; round < 4; ++round) {
      if (round % 2 == 0) ends.socket = Socket::Adopt(ends.near).value();
      char buffer[2];
      JoinHandle<long> reader = Begin([&] { return Recv(ends.near, buffer, 2, 0); });
      EXPECT_EQ(write(ends.far, "a", 1), 1);
      EXPECT_EQ(reader.Join(), 1);
      EXPECT_EQ(ends.socket.Release(), round % 2 == 0 ? ends.near : -1);
    }
  });
}

TEST_P(DescriptorTest, AnEarlierOwnerCannotReachTheNumbersNextSocket) {
  Run([] {
    Ends earlier = Owned(UnixEnds());
    const Ends next = UnixEnds();
    EXPECT_EQ(write(next.far, "new", 3), 3);
    ASSERT_EQ(Close(earlier.near), 0);
    Socket owner = Socket::Adopt(dup2(next.near, std::exchange(earlier.near, -1))).value();
    char buffer[8];
    EXPECT_EQ(OrError(earlier.socket.Recv(buffer)), -EBADF);
    EXPECT_EQ(OrError(earlier.socket.Send("old")), -EBADF);
    EXPECT_EQ(OrError(earlier.socket.Shutdown(SHUT_RDWR)), -EBADF);
    EXPECT_EQ(OrError(earlier.socket.Close()), -EBADF);
    EXPECT_EQ(owner.Recv(buffer, Deadline::Past()), 3);
    EXPECT_EQ(owner.Send("a"), 1);
    EXPECT_EQ(Drain(next.far), "a");
  });
}

}  // namespace
}  // namespace uk::test
