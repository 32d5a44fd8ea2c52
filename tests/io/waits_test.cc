// How waits for I/O end: by data, a deadline, cancellation, a signal or Close.

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <climits>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/thread.h"
#include "uk/sync/event.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using WaitTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(WaitTest);

constexpr absl::Duration kMoment = absl::Microseconds(200);

void ExpectNothingLost(const StuckCall& stuck, Ends& ends) {
  if (!stuck.release) return;
  EXPECT_TRUE(stuck.release(ends)) << stuck.name;
  EXPECT_EQ(stuck.call(ends, {}), 1) << stuck.name;
}

void CheckDeadlines() {
  for (const StuckCall& stuck : StuckCalls()) {
    Ends ends = stuck.make();
    EXPECT_EQ(stuck.call(ends, Deadline::Past()), -ETIMEDOUT) << stuck.name;
    Deadline deadline = kMoment;
    EXPECT_EQ(stuck.call(ends, deadline), -ETIMEDOUT) << stuck.name;
    EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    {
      const CancelScope scope(deadline = kMoment);
      EXPECT_EQ(stuck.call(ends, {}), -ETIMEDOUT) << stuck.name;
      EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    }
    ExpectNothingLost(stuck, ends);
  }
}

void CheckCancellation() {
  for (const StuckCall& stuck : StuckCalls()) {
    Ends ends = stuck.make();
    {
      CancelScope scope;
      const std::jthread canceller([&] {
        Sleep(kMoment);
        scope.Cancel();
      });
      EXPECT_EQ(stuck.call(ends, {}), -ECANCELED) << stuck.name;
      if (!stuck.release) continue;
      EXPECT_TRUE(stuck.release(ends)) << stuck.name;
      EXPECT_EQ(stuck.call(ends, {}), -ECANCELED) << stuck.name;
    }
    EXPECT_EQ(stuck.call(ends, {}), 1) << stuck.name;
  }
}

void CheckRelease(Deadline deadline) {
  for (const StuckCall& stuck : StuckCalls()) {
    if (!stuck.release) continue;
    Ends ends = stuck.make();
    const std::jthread peer([&] {
      Sleep(kMoment);
      stuck.release(ends);
    });
    EXPECT_EQ(stuck.call(ends, deadline), 1) << stuck.name;
  }
}

TEST_P(WaitTest, EveryCallGoesOnWhenItCan) {
  Run([] { CheckRelease({}); });
}

TEST_P(WaitTest, ADeadlineEndsEveryCall) { Run(CheckDeadlines); }

TEST_P(WaitTest, CancellationEndsEveryCall) { Run(CheckCancellation); }

TEST(WaitWithoutReactorTest, AKernelThreadWaitsAsAUserThreadDoes) {
  const int descriptors = CountDescriptors();
  CheckRelease({});
  CheckRelease(absl::Hours(1));
  CheckDeadlines();
  CheckCancellation();
  EXPECT_EQ(CountDescriptors(), descriptors);
}

TEST(WaitWithoutReactorTest, APlainSchedulerSuspendsOnlyTheCaller) {
  const auto main = [] {
    CheckDeadlines();
    CheckCancellation();
    for (const StuckCall& stuck : StuckCalls()) {
      if (!stuck.release) continue;
      Ends ends = stuck.make();
      JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
      stuck.release(ends);
      EXPECT_EQ(caller.Join(), 1) << stuck.name;
    }
  };
  EXPECT_EQ(Scheduler::Start({.cpu_vps = 1}).value()->Run(main), absl::OkStatus());
}

TEST(WaitWithoutReactorTest, CloseEndsAKernelThreadsCallOnASocket) {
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

TEST_P(WaitTest, AThreadSignalEndsEveryCallOnce) {
  Run([] {
    for (const StuckCall& stuck : StuckCalls()) {
      Ends ends = stuck.make();
      JoinHandle<long> caller = Begin([&] {
        EXPECT_EQ(stuck.call(ends, {}), -EINTR) << stuck.name;
        EXPECT_EQ(stuck.call(ends, kMoment), -ETIMEDOUT) << stuck.name;
        ExpectNothingLost(stuck, ends);
        return TakeSignal();
      });
      OnLastCpuVp([&] { EXPECT_EQ(caller.ref().Signal(7), absl::OkStatus()); });
      EXPECT_EQ(caller.Join(), 7);
    }
  });
}

TEST_P(WaitTest, ASignalThatComesWithTheDataEndsThisWaitOrTheNext) {
  Run([] {
    Ends ends = Owned(TcpEnds());
    JoinHandle<long> reader = Begin([&] {
      char byte = 0;
      return OrError(ends.socket.Recv({&byte, 1})) + OrError(ends.socket.Recv({&byte, 1}));
    });
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(reader.ref().Signal(1), absl::OkStatus());
    EXPECT_EQ(reader.Join(), 1 - EINTR);
  });
}

TEST_P(WaitTest, CallsOnFilesAreCancelledBeforeTheyBegin) {
  Run([] {
    const Ends file = FileEnds("a");
    char byte = 0;
    CancelScope scope;
    scope.Cancel();
    EXPECT_EQ(OrError(Read(file.near, &byte, 1)), -ECANCELED);
    EXPECT_EQ(OrError(Pread(file.near, &byte, 1, 0)), -ECANCELED);
    EXPECT_EQ(OrError(Pwrite(file.near, &byte, 1, 0)), -ECANCELED);
    EXPECT_EQ(OrError(Fsync(file.near)), -ECANCELED);
    EXPECT_EQ(OrError(Open("/dev/null", O_RDONLY)), -ECANCELED);
    EXPECT_EQ(Drain(file.near), "a");
  });
}

TEST_P(WaitTest, ASendThatIsCutShortSaysHowMuchItSent) {
  Run([] {
    const std::string text = Pattern(2'000'000);
    const Ends file = FileEnds(text);
    for (const Ends& ends : {UnixEnds(), Owned(UnixEnds()), Swapped(PipeEnds())}) {
      const ssize_t sent = Write(ends.near, text.data(), text.size(), kMoment);
      EXPECT_EQ(errno, ETIMEDOUT);
      ASSERT_GT(sent, 0);
      EXPECT_TRUE(Drain(ends.far) == text.substr(0, sent));
      off_t offset = 0;
      const ssize_t sent_of_file = SendFile(ends.near, file.near, &offset, text.size(), kMoment);
      EXPECT_EQ(errno, ETIMEDOUT);
      EXPECT_EQ(sent_of_file, offset);
      EXPECT_TRUE(Drain(ends.far) == text.substr(0, offset));
    }
  });
}

TEST_P(WaitTest, CloseEndsEveryCallAndKeepsItFromTheNumbersNextFile) {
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

TEST_P(WaitTest, ThePeerSeesTheEndOfASocketThatWasClosedUnderAReader) {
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

TEST_P(WaitTest, ClosingTheFileEndsASendFileAtAnyPoint) {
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

TEST_P(WaitTest, AReaderAndAWriterShareASocketFromTwoCpuVps) {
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

TEST_P(WaitTest, AReaderGetsTheDataAndThenTheEndOrTheReset) {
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

TEST_P(WaitTest, UrgentDataDoesNotHideTheBytesBehindIt) {
  Run([] {
    Ends ends = Owned(TcpEnds());
    JoinHandle<long> reader = Begin([&] {
      char buffer[8];
      long total = 0;
      while (total < 4) total += ends.socket.Recv(buffer);
      return total;
    });
    EXPECT_EQ(send(ends.far, "ab!", 3, MSG_OOB), 3);
    EXPECT_EQ(send(ends.far, "cd", 2, 0), 2);
    EXPECT_EQ(reader.Join(), 4);
  });
}

TEST_P(WaitTest, ACancelledAcceptorLeavesItsConnectionToAnother) {
  Run([] {
    for (int round = 0; round < 8; ++round) {
      const Ends ends = ListenerEnds(AF_UNIX);
      Event accepted;
      const auto accept = [&] {
        if (Close(Accept(ends.near, nullptr, nullptr)) == 0) accepted.Set();
        return 0;
      };
      std::array<JoinHandle<long>, 2> acceptors = {Begin(accept), Begin(accept)};
      // It connects after the acceptor has asked a ring to cancel, and before the kernel hears.
      Event cancelled;
      const JoinHandle<long> client = Begin([&] {
        cancelled.Wait();
        return ConnectTo(ends.far, ends.near);
      });
      Sleep(kMoment);
      acceptors[round % 2].Cancel();
      cancelled.Set();
      EXPECT_EQ(accepted.Wait(kPatience), WaitStatus::kOk);
      acceptors[1 - round % 2].Cancel();
    }
  });
}

TEST_P(WaitTest, TheReaderThatLosesAByteOfAFifoCanStillBeCancelled) {
  Run([] {
    for (int round = 0; round < 8; ++round) {
      const Ends ends = FifoEnds();
      Event got_it;
      const auto read = [&]() -> long {
        char byte = 0;
        if (Read(ends.near, &byte, 1) < 0) return -errno;
        got_it.Set();
        return 1;
      };
      std::array<JoinHandle<long>, 2> readers = {Begin(read), Begin(read)};
      EXPECT_EQ(write(ends.far, "a", 1), 1);
      got_it.Wait();
      for (const JoinHandle<long>& reader : readers) reader.Cancel();
      EXPECT_EQ(readers[0].Join() + readers[1].Join(), 1 - ECANCELED);
    }
  });
}

TEST_P(WaitTest, InterruptedCallsMoveEveryByteOnce) {
  options.ring_entries = 8;
  Run([] {
    const std::size_t total = Scaled(400'000);
    Interrupter interrupter(1);
    // `step` moves up to so many bytes at that place in the stream.
    using Step = std::function<long(std::size_t at, std::size_t size, Deadline)>;
    const auto move_all = [&](int seed, const Step& step) {
      Random random(seed);
      for (std::size_t at = 0; at < total;) {
        const std::size_t size = std::min<std::size_t>(1 + random.Below(8000), total - at);
        const long moved = interrupter.Run(random, std::bind_front(step, at, size));
        ASSERT_TRUE(moved > 0 || WasCutShort(moved)) << moved;
        at += std::max(moved, 0L);
      }
    };
    std::vector<Ends> streams;
    for (int i = 0; i < 12; ++i) streams.push_back(i % 2 == 0 ? Owned(TcpEnds()) : UnixEnds());
    Threads threads;
    for (const Ends& ends : streams) {
      threads.Add({.migrate = true}, [&] {
        move_all(ends.far, [&](std::size_t at, std::size_t size, Deadline deadline) {
          return OrError(Send(ends.near, Pattern(size, at).data(), size, 0, deadline));
        });
      });
      threads.Add({}, [&] {
        move_all(ends.near, [&](std::size_t at, std::size_t size, Deadline deadline) {
          std::string got(size, '\0');
          const long result = OrError(Recv(ends.far, got.data(), size, 0, deadline));
          EXPECT_TRUE(result <= 0 || got.starts_with(Pattern(result, at)));
          return result;
        });
      });
    }
  });
}

TEST_P(WaitTest, FourInterruptedAcceptorsGetEveryConnectionOnce) {
  options.ring_entries = 8;
  Run([] {
    const int total = Scaled(200);
    for (const Ends& ends : {ListenerEnds(AF_UNIX), Owned(ListenerEnds(AF_UNIX))}) {
      Interrupter interrupter(2);
      Threads acceptors;
      for (int i = 0; i < 4; ++i) {
        acceptors.Add({}, [&, i] {
          for (Random random(i); CheckCancelled() == WaitStatus::kOk;) {
            const long fd = interrupter.Run(random, [&](Deadline deadline) {
              return OrError(Accept(ends.near, nullptr, nullptr, 0, deadline));
            });
            ASSERT_TRUE(fd >= 0 || WasCutShort(fd)) << fd;
            if (fd < 0) continue;
            const Ends connection(static_cast<int>(fd), -1);
            EXPECT_EQ(write(connection.near, "a", 1), 1);
          }
        });
      }
      for (int i = 0; i < total; ++i) {
        char buffer[2];
        EXPECT_EQ(Socket::Connect(LocalAddress(ends.near)).value().Recv(buffer), 1);
      }
      acceptors.Cancel();
    }
  });
}

TEST_P(WaitTest, TheModeOfASharedPipeOrTerminalNeverChanges) {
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
      for (std::size_t at = 0; at < got.size();) at += Read(ends.near, &got[at], got.size() - at);
      EXPECT_TRUE(got == text);
      EXPECT_EQ(writer.Join(), static_cast<long>(text.size()));
    }
  });
}

TEST_P(WaitTest, ChangesBehindTheRuntimesBackAreFoundOut) {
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

TEST_P(WaitTest, ASocketWorksAfterItIsReleasedAndAdoptedAgain) {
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

TEST(SocketWithoutReactorTest, ADatagramIsNeverSplit) {
  Ends ends = Owned(UdpEnds());
  const std::vector<iovec> pieces(IOV_MAX + 1, {const_cast<char*>("a"), 1});
  EXPECT_EQ(OrError(ends.socket.Sendv(pieces)), -EMSGSIZE);
}

}  // namespace
}  // namespace uk::test
