// What libc's calls that close or replace descriptors do to other threads' calls, and to the
// runtime.

#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include <cstdio>
#include <thread>

#include "uk/reactor/testing/syscall_hook.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/lingering.h"

namespace uk::test {
namespace {

using Body = std::function<void()>;

using Dup2Test = RuntimeTest;
UK_ON_EVERY_RUNTIME(Dup2Test);

using ClosingTest = RuntimeTest;
UK_ON_FEW_RUNTIMES(ClosingTest);

void InPlace(const Body& body) { body(); }
void OnKernelThread(const Body& body) { Offload(body); }
// Under this lock, an interposed call never suspends.
void UnderLock(const Body& body) {
  flockfile(stdin);
  body();
  funlockfile(stdin);
}
constexpr void (*kCallers[])(const Body&) = {InPlace, OnKernelThread, UnderLock};

// Few enough for the smallest of the buffers.
constexpr int kWriters = 3, kWrites = 40;

// Returns once the writers have ended. Two threads replace the target again and again meanwhile.
void WriteWhileReplacing(const int (&files)[2], void (*caller)(const Body&)) {
  const int target = dup(files[0]);
  std::atomic<int> writing{kWriters};
  {
    Threads threads;
    for (int i = 0; i < kWriters; ++i) {
      threads.Add({.migrate = i == 0}, [&] {
        for (int n = 0; n < kWrites; ++n) EXPECT_EQ(OrError(write(target, "x", 1)), 1);
        --writing;
      });
    }
    for (const int file : files) {
      threads.Add({}, [&, file] {
        for (; writing != 0; Sleep(absl::Microseconds(10))) {
          caller([&] { EXPECT_EQ(OrError(dup2(file, target)), target); });
        }
      });
    }
  }
  close(target);
}

TEST_P(Dup2Test, AWriteThatNeedNotWaitGoesToOneOfTheFiles) {
  const std::function<Ends()> kinds[] = {[] { return UnixEnds(); }, TcpEnds, TerminalEnds,
                                         [] { return Swapped(PipeEnds()); },
                                         [] { return Swapped(FifoEnds()); }};
  Run([&] {
    for (const auto caller : kCallers) {
      for (const auto& make : kinds) {
        SCOPED_TRACE(&make - kinds);
        const Ends first = make(), second = make();
        WriteWhileReplacing({first.near, second.near}, caller);
        std::string got;
        for (const Deadline patience = kPatience;
             got.size() < kWriters * kWrites && !patience.HasPassed();) {
          got += Drain(first.far) + Drain(second.far);
        }
        ASSERT_EQ(got.size(), kWriters * kWrites);
      }
      const Ends null(open("/dev/null", O_WRONLY), -1), file = FileEnds("");
      WriteWhileReplacing({null.near, null.near}, caller);
      WriteWhileReplacing({file.near, file.near}, caller);
      EXPECT_EQ(lseek(file.near, 0, SEEK_END), kWriters * kWrites);
    }
  });
}

TEST_P(Dup2Test, ALogFileCanBeReplacedByAKernelThreadThatItsWriterWaitsFor) {
  Run([] {
    const Ends file = FileEnds(""), next = FileEnds("");
    JoinHandle<long> writer = Begin([&] { return write(file.near, "x", 1); });
    std::thread([&] { EXPECT_EQ(dup2(next.near, file.near), file.near); }).join();
    EXPECT_EQ(writer.Join(), 1);
  });
}

TEST_P(Dup2Test, AWriteThatWaitsEndsAndLeavesTheNewFileAlone) {
  const std::string text = Pattern(4'000'000);
  Run([&] {
    for (const auto caller : kCallers) {
      for (const Ends& old : {UnixEnds(), Swapped(PipeEnds())}) {
        const Ends next = UnixEnds();
        JoinHandle<long> writer = Begin([&] { return write(old.near, text.data(), text.size()); });
        pollfd item{.fd = old.far, .events = POLLIN};
        ASSERT_EQ(poll(&item, 1, -1), 1);
        caller([&] { EXPECT_EQ(dup2(next.near, old.near), old.near); });
        const long written = writer.Join();
        EXPECT_GT(written, 0);
        EXPECT_EQ(std::ssize(Drain(old.far)), written);
        EXPECT_EQ(Drain(next.far).size(), 0U);
        ExpectToReadFrom(old.near, next.far);
      }
    }
  });
}

TEST_P(Dup2Test, ACloseEndsACallThatADup2HasNotWaitedFor) {
  Run([] {
    const Ends old = UnixEnds(), next = UnixEnds(), stranger = UnixEnds();
    Fill(old.near);
    const int fd = dup(old.near);
    JoinHandle<long> writer = Begin([&] { return write(fd, "secret", 6); });
    UnderLock([&] { EXPECT_EQ(dup2(next.near, fd), fd); });
    EXPECT_EQ(close(fd), 0);
    const Ends reused(fcntl(stranger.near, F_DUPFD, fd), -1);
    EXPECT_EQ(reused.near, fd);
    writer.Join();
    EXPECT_EQ(Drain(stranger.far), "");
  });
}

TEST_P(Dup2Test, AConnectDoesNotGoOnWithTheNewSocket) {
  Run([] {
    for (const int family : {AF_INET, AF_UNIX}) {
      const Ends crowded = ListenerEnds(family, /*backlog=*/0);
      ASSERT_EQ(ConnectTo(crowded.far, crowded.near), 0);
      pollfd queued{.fd = crowded.near, .events = POLLIN};
      ASSERT_EQ(poll(&queued, 1, -1), 1);
      for (const auto caller : kCallers) {
        const Ends old(socket(family, SOCK_STREAM, 0), -1), next = TcpEnds();
        JoinHandle<long> connector =
            Begin([&] { return OrError(ConnectTo(old.near, crowded.near)); });
        caller([&] { EXPECT_EQ(dup2(next.near, old.near), old.near); });
        EXPECT_EQ(connector.Join(), -EBADF) << family;
      }
    }
  });
}

TEST_P(Dup2Test, ASendFileDoesNotGoOnWithTheNewInput) {
  constexpr std::size_t kSize = 2'000'000;
  Run([] {
    const Ends next = FileEnds(std::string(kSize, 'b'));
    for (const auto caller : kCallers) {
      const Ends old = FileEnds(std::string(kSize, 'a')), ends = UnixEnds();
      off_t offset = 0;
      JoinHandle<long> sender =
          Begin([&] { return sendfile(ends.near, old.near, &offset, kSize); });
      pollfd item{.fd = ends.far, .events = POLLIN};
      ASSERT_EQ(poll(&item, 1, -1), 1);
      caller([&] { EXPECT_EQ(dup2(next.near, old.near), old.near); });
      std::string got = Drain(ends.far);
      const long sent = sender.Join();
      got += Drain(ends.far);
      EXPECT_EQ(std::ssize(got), sent);
      EXPECT_EQ(got.find('b'), std::string::npos);
    }
  });
}

TEST(Dup2WithoutReactorTest, AKernelThreadsWriteWithADeadlineIsNotSplit) {
  const std::string text = Pattern(4'000'000);
  const Ends old = UnixEnds(), next = UnixEnds();
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_ppoll) dup2(next.near, old.near);
    return call.Run();
  });
  EXPECT_GT(Write(old.near, text.data(), text.size(), kPatience), 0);
  EXPECT_EQ(Drain(next.far).size(), 0U);
}

TEST_P(Dup2Test, APollOrARestGoesOnWithTheNewFile) {
  Run([] {
    for (const auto caller : kCallers) {
      const Ends old = UnixEnds(), next = PipeEnds();
      const int fd = old.near;
      pollfd item{.fd = fd, .events = POLLIN};
      JoinHandle<long> poller = Begin([&] { return poll(&item, 1, -1); });
      std::atomic<bool> has_run{false};
      auto rester = Spawn([&](WaitStatus woken) -> Turn<WaitStatus> {
        pollfd now{.fd = fd, .events = POLLIN};
        if (woken != WaitStatus::kOk || poll(&now, 1, 0) == 1) return woken;
        has_run = true;
        return RestUntilReadable(fd);
      });
      while (!has_run) Sleep(absl::Microseconds(100));
      caller([&] { EXPECT_EQ(dup2(next.near, fd), fd); });
      EXPECT_EQ(write(next.far, "a", 1), 1);
      EXPECT_EQ(poller.Join(), 1);
      EXPECT_EQ(item.revents, POLLIN);
      EXPECT_EQ(rester->Join(), WaitStatus::kOk);
    }
  });
}

TEST_P(ClosingTest, ALingeringCloseOrDup2HoldsUpNoCallOnTheNextFile) {
  Run([] {
    for (const bool replaces : {false, true}) {
      const Ends next = PipeEnds();
      Ends ends = LingeringEnds();
      WhileLingering(
          ends, [&] { replaces ? dup2(next.near, ends.near) : close(ends.near); },
          [&](int fd) {
            if (!replaces) {
              ASSERT_EQ(fcntl(next.near, F_DUPFD, fd), fd);
            }
            ExpectToReadFrom(fd, next.far);
            EXPECT_EQ(close(fd), 0);
          });
    }
  });
}

TEST_P(ClosingTest, EveryWayToCloseEndsAWaitAndTheOwnership) {
  const std::function<void(int)> ways[] = {
      [](int fd) { EXPECT_EQ(close(fd), 0); },
      [](int fd) { EXPECT_EQ(std::fclose(fdopen(fd, "r")), 0); },
      [](int fd) { EXPECT_EQ(close_range(fd - 1, fd + 1, 0), 0); },
      [](int fd) { closefrom(fd); },
  };
  Run([&] {
    for (const auto caller : kCallers) {
      for (const auto& way : ways) {
        SCOPED_TRACE(&way - ways);
        const Ends ends = UnixEnds();
        Socket socket = Socket::Adopt(fcntl(ends.near, F_DUPFD, 300)).value();
        const int fd = socket.fd();
        char buffer[1];
        JoinHandle<long> reader = Begin([&] { return OrError(socket.Recv(buffer)); });
        caller([&] { way(fd); });
        EXPECT_EQ(reader.Join(), -EBADF);
        EXPECT_EQ(fcntl(fd, F_GETFD), -1);
        EXPECT_EQ(OrError(socket.Close()), -EBADF);
      }
    }
  });
}

TEST_P(ClosingTest, ASendFileThatWaitsForInputEndsWithEitherDescriptor) {
  Run([] {
    for (const bool replaces : {false, true}) {
      for (const bool is_input : {false, true}) {
        Ends out = Swapped(PipeEnds()), in = UnixEnds();
        JoinHandle<long> sender =
            Begin([&] { return OrError(SendFile(out.near, in.near, nullptr, 1, kPatience)); });
        int& fd = is_input ? in.near : out.near;
        EXPECT_NE(replaces ? dup2(STDERR_FILENO, fd) : close(std::exchange(fd, -1)), -1);
        ASSERT_EQ(sender.Join(), -EBADF);
      }
    }
  });
}

TEST_P(ClosingTest, ClosingEverythingSparesTheRuntimesDescriptors) {
  const Body ways[] = {[] { closefrom(3); }, [] { EXPECT_EQ(close_range(3, ~0U, 0), 0); },
                       [] {
                         for (int fd = 3; fd < 400; ++fd) close(fd);
                       }};
  for (const Body& close_all : ways) {
    const auto main = [&] {
      SignalSet signals = SignalSet::Create({SIGUSR1}).value();
      const std::vector<int> own = AnonymousDescriptors();
      const int programs[] = {open("/dev/null", O_RDONLY), fcntl(0, F_DUPFD, 300)};
      close_all();
      EXPECT_EQ(AnonymousDescriptors(), own);
      for (const int fd : programs) EXPECT_EQ(fcntl(fd, F_GETFD), -1);
      Offload([] { raise(SIGUSR1); });
      EXPECT_EQ(signals.Wait(), SIGUSR1);
      ExpectEveryCallToWork();
    };
    EXPECT_EQ(StatusOfChild([&] { Run(main); }), 0) << &close_all - ways;
  }
}

// As _Fork and clone make them.
TEST(ClosingWithoutReactorTest, AChildWithoutForkHandlersMayReplaceAnyDescriptor) {
  const SignalSet signals = SignalSet::Create({SIGUSR1}).value();
  const int own = AnonymousDescriptors().back();
  const auto child = static_cast<pid_t>(syscall(SYS_fork));
  if (child == 0) syscall(SYS_exit_group, dup2(STDERR_FILENO, own) == own ? 0 : 1);
  EXPECT_EQ(StatusOf(child), 0);
}

TEST(ClosingDeathTest, ADup2OverTheRuntimesDescriptorEndsTheProcess) {
  const auto main = [] { dup2(STDERR_FILENO, AnonymousDescriptors().back()); };
  EXPECT_DEATH(uk::Run({.cpu_vps = 1}, main).IgnoreError(), "which belongs to the runtime");
}

}  // namespace
}  // namespace uk::test
