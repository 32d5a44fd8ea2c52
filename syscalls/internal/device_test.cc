// Calls on FIFOs, terminals and other descriptors that have no flag against blocking.

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstdint>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/blocked_signals.h"
#include "uk/syscalls/testing/busy_pool.h"
#include "uk/syscalls/testing/expectations.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

// None of these calls may need the offload pool.
class DeviceTest : public RuntimeTest {
 protected:
  void RunWithBusyPool(const std::function<void()>& main) {
    options.offload_threads = 1;
    Run([&] {
      const BusyPool busy;
      main();
    });
  }
};
UK_ON_EVERY_RUNTIME(DeviceTest);

void ChangeMode(int terminal, const std::function<void(termios&)>& change) {
  termios mode{};
  ASSERT_EQ(tcgetattr(terminal, &mode), 0);
  change(mode);
  ASSERT_EQ(tcsetattr(terminal, TCSANOW, &mode), 0);
}

Ends RawTerminal(cc_t minimum, cc_t time) {
  Ends ends = TerminalEnds();
  ChangeMode(ends.near, [&](termios& mode) {
    mode.c_cc[VMIN] = minimum;
    mode.c_cc[VTIME] = time;
  });
  return ends;
}

void Type(const Ends& terminal, std::string_view text) {
  EXPECT_EQ(write(terminal.far, text.data(), text.size()), std::ssize(text));
}

long ReadUpTo(std::size_t size, int fd, Deadline deadline = {}) {
  std::string buffer(size, '\0');
  return OrError(Read(fd, buffer.data(), size, deadline));
}

TEST_P(DeviceTest, ATerminalWithoutAMinimumGivesNothingAtItsOwnTime) {
  RunWithBusyPool([] {
    EXPECT_EQ(ReadUpTo(8, RawTerminal(0, 0).near), 0);
    EXPECT_EQ(ReadUpTo(8, RawTerminal(0, 0).near, Deadline::Past()), 0);
    const Deadline earliest = absl::Milliseconds(50);
    EXPECT_EQ(ReadUpTo(8, RawTerminal(0, 1).near), 0);
    EXPECT_TRUE(earliest.HasPassed());

    const Ends patient = RawTerminal(0, 255);
    EXPECT_EQ(ReadUpTo(8, patient.near, kBrief), -ETIMEDOUT);
    EXPECT_EQ(ReadUpTo(8, patient.far, kBrief), -ETIMEDOUT);
    JoinHandle<long> reader = Begin([&] { return ReadUpTo(8, patient.near); });
    Type(patient, "a");
    EXPECT_EQ(reader.Join(), 1);
  });
}

TEST_P(DeviceTest, ATerminalWithAMinimumWaitsForItOrForAFullBuffer) {
  RunWithBusyPool([] {
    for (const cc_t time : {0, 255}) {
      const Ends ends = RawTerminal(4, time);
      Type(ends, "ab");
      EXPECT_EQ(ReadUpTo(1, ends.near), 1);
      JoinHandle<long> reader = Begin([&] { return ReadUpTo(8, ends.near); });
      EXPECT_EQ(reader.Wait(kBrief), WaitStatus::kTimedOut);
      Type(ends, "cde");
      EXPECT_EQ(reader.Join(), 4);
      Type(ends, "f");
      EXPECT_EQ(ReadUpTo(8, ends.near, kBrief), 1) << "a deadline loses nothing";
    }
    const Ends hasty = RawTerminal(4, 1);
    Type(hasty, "a");
    EXPECT_EQ(ReadUpTo(8, hasty.near), 1);
  });
}

TEST_P(DeviceTest, ACanonicalTerminalGivesLinesAndThenItsHangUp) {
  RunWithBusyPool([] {
    Ends ends = RawTerminal(0, 0);
    ChangeMode(ends.near, [](termios& mode) { mode.c_lflag |= ICANON; });
    Type(ends, "ab");
    EXPECT_EQ(ReadUpTo(8, ends.near, kBrief), -ETIMEDOUT);
    Type(ends, "\n\4c\n");
    for (const long size : {3, 0, 2}) EXPECT_EQ(ReadUpTo(8, ends.near), size);
    JoinHandle<long> reader = Begin([&] { return ReadUpTo(8, ends.near); });
    close(std::exchange(ends.far, -1));
    const long last = reader.Join();
    EXPECT_TRUE(last == 0 || last == -EIO) << last;  // The kernel hangs up in two steps.
    EXPECT_EQ(ReadUpTo(8, ends.near), 0);
    EXPECT_EQ(OrError(Write(ends.near, "a", 1)), -EIO);
  });
}

TEST_P(DeviceTest, AWriteThatATerminalExpandsEndsAtItsDeadlineAndSaysHowFarItGot) {
  std::atomic<int> mode_changes{0};
  const SyscallHook hook([&](const SystemCall& call) {
    if (call.number == SYS_fcntl && call.arguments[1] == F_SETFL) ++mode_changes;
    return call.Run();
  });
  RunWithBusyPool([] {
    for (const Deadline deadline : {Deadline(kBrief), Deadline::Past()}) {
      const Ends ends = TerminalEnds();
      ChangeMode(ends.near, [](termios& mode) { mode.c_oflag = OPOST | ONLCR; });
      const std::string lines(1 << 20, '\n');
      std::size_t sent = 0;
      for (long size = 0; size >= 0;
           size = Write(ends.near, lines.data(), lines.size(), deadline)) {
        sent += size;
        EXPECT_TRUE(size == 0 || errno == ETIMEDOUT);
      }
      EXPECT_EQ(errno, ETIMEDOUT);
      EXPECT_EQ(Drain(ends.far).size(), 2 * sent);
    }
  });
  EXPECT_EQ(mode_changes, 0);
}

TEST_P(DeviceTest, AWriteWaitsWhileFlowControlStopsATerminal) {
  RunWithBusyPool([] {
    const Ends ends = TerminalEnds();
    ASSERT_EQ(tcflow(ends.near, TCOOFF), 0);
    EXPECT_EQ(OrError(Write(ends.near, "a", 1, kBrief)), -ETIMEDOUT);
    JoinHandle<long> writer = Begin([&] { return Write(ends.near, "b", 1); });
    ASSERT_EQ(tcflow(ends.near, TCOON), 0);
    EXPECT_EQ(writer.Join(), 1);
    EXPECT_EQ(Drain(ends.far), "b");
  });
}

TEST_P(DeviceTest, EveryCallOnAFifoOrTerminalGoesOnWhenItCan) {
  RunWithBusyPool(ExpectEveryCallToWork);
}

TEST_P(DeviceTest, AnEventfdAndAnInotifyWork) {
  RunWithBusyPool([] {
    const Ends ends(eventfd(0, 0), inotify_init());
    const std::uint64_t half = std::uint64_t{1} << 63;
    EXPECT_EQ(Write(ends.near, &half, 8), 8);
    EXPECT_EQ(OrError(Write(ends.near, &half, 8, kBrief)), -ETIMEDOUT) << "though poll sees room";
    JoinHandle<long> writer = Begin([&] { return Write(ends.near, &half, 8); });
    EXPECT_EQ(ReadUpTo(8, ends.near), 8);
    EXPECT_EQ(writer.Join(), 8);

    const Ends file = FileEnds("");
    const std::string path = "/proc/self/fd/" + std::to_string(file.near);
    ASSERT_GE(inotify_add_watch(ends.far, path.c_str(), IN_MODIFY), 0);
    EXPECT_EQ(ReadUpTo(64, ends.far, kBrief), -ETIMEDOUT);
    EXPECT_EQ(write(file.near, "a", 1), 1);
    EXPECT_EQ(ReadUpTo(64, ends.far), long{sizeof(inotify_event)});
  });
}

TEST_P(DeviceTest, AFifoWithoutAWriterReadsNothing) {
  RunWithBusyPool([] {
    const std::string path = NewPath();
    ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
    const Ends lonely(open(path.c_str(), O_RDONLY | O_NONBLOCK), -1);
    unlink(path.c_str());
    SetNonBlocking(lonely.near, false);
    EXPECT_EQ(ReadUpTo(8, lonely.near, kPatience), 0);
  });
}

TEST_P(DeviceTest, AFifoWithoutAReaderRaisesSigpipeOnTheWritersKernelThread) {
  RunWithBusyPool([] {
    Ends ends = Swapped(FifoEnds());
    const std::string text(1 << 20, 'a');
    EXPECT_EQ(Write(ends.near, "a", 1), 1);  // The runtime's threads start with it unblocked.
    const BlockedSignals blocked;
    JoinHandle<long> writer = Begin([&] { return Write(ends.near, text.data(), text.size()); });
    EXPECT_EQ(ReadUpTo(1, ends.far) + ReadUpTo(1, ends.far), 2);
    close(std::exchange(ends.far, -1));
    EXPECT_GT(writer.Join(), 0);
    EXPECT_EQ(BlockedSignals::Take(), SIGPIPE);
    EXPECT_EQ(OrError(Write(ends.near, "a", 1)), -EPIPE);
    EXPECT_EQ(BlockedSignals::Take(), SIGPIPE);
  });
}

TEST_P(DeviceTest, AWriteGoesOnAfterTheProcessWasStopped) {
  // A stop makes a write that waits return the bytes so far.
  const SyscallHook hook([](SystemCall call) {
    if (call.number == SYS_write && call.arguments[2] == 11) call.arguments[2] = 5;
    return call.Run();
  });
  RunWithBusyPool([] {
    for (const Ends& ends : {Swapped(FifoEnds()), TerminalEnds()}) {
      EXPECT_EQ(Write(ends.near, "hello world", 11), 11);
      EXPECT_EQ(Drain(ends.far), "hello world");
    }
  });
}

TEST_P(DeviceTest, SendFileWaitsForAPipeWhoseNumberWasASockets) {
  RunWithBusyPool([] {
    const Ends sockets = UnixEnds();
    EXPECT_EQ(ReadUpTo(1, sockets.near, kBrief), -ETIMEDOUT);
    const Ends pipe = Swapped(PipeEnds());
    Fill(pipe.near);
    ASSERT_EQ(dup2(pipe.near, sockets.near), sockets.near);
    const Ends file = FileEnds("abc");
    JoinHandle<long> sender =
        Begin([&] { return OrError(SendFile(sockets.near, file.near, nullptr, 3)); });
    // Longer than a call relies on what the number was.
    EXPECT_EQ(sender.Wait(absl::Milliseconds(50)), WaitStatus::kTimedOut);
    EXPECT_GT(ReadUpTo(1 << 20, pipe.far), 0);
    EXPECT_EQ(sender.Join(), 3);
  });
}

TEST_P(DeviceTest, AFifoTakesAsMuchAsPollDenies) {
  RunWithBusyPool([] {
    const Ends ends = Swapped(FifoEnds());
    const int capacity = fcntl(ends.near, F_SETPIPE_SZ, 4096);
    const std::string eighth(capacity / 8, 'a');
    for (int i = 0; i < 8; ++i) {
      ASSERT_EQ(Write(ends.near, eighth.data(), eighth.size(), kPatience), capacity / 8);
    }
  });
}

TEST_P(DeviceTest, ManyWaitingCallsNeedFewKernelThreads) {
  RunWithBusyPool([] {
    std::vector<Ends> fifos;
    for (int i = 0; i < 100; ++i) Fill(fifos.emplace_back(Swapped(FifoEnds())).near);
    for (int i = 0; i < 100; ++i) fifos.push_back(FifoEnds());
    const int before = CountKernelThreads();
    std::vector<JoinHandle<long>> callers;
    for (int i = 0; i < 200; ++i) {
      callers.push_back(Begin(
          [&, i] { return i < 100 ? Write(fifos[i].near, "a", 1) : ReadUpTo(1, fifos[i].near); }));
    }
    EXPECT_LE(CountKernelThreads(), before + 20);
    for (int i = 0; i < 200; ++i) {
      i < 100 ? static_cast<void>(ReadUpTo(4096, fifos[i].far)) : Type(fifos[i], "a");
      EXPECT_EQ(callers[i].Join(), 1);
    }
  });
}

TEST_P(DeviceTest, AReaderWhoseByteAnotherProcessTakesStillEndsAtItsDeadline) {
  const Ends ends = FifoEnds();
  ASSERT_EQ(write(ends.far, "a", 1), 1);
  std::atomic<bool> taken{false};
  const SyscallHook hook([&](const SystemCall& call) {
    const bool reads = call.number == SYS_read || call.number == SYS_readv;
    if (reads && call.arguments[0] == ends.near && !taken.exchange(true)) call.Run();
    return call.Run();
  });
  RunWithBusyPool([&] { EXPECT_EQ(ReadUpTo(1, ends.near, kBrief), -ETIMEDOUT); });
  EXPECT_TRUE(taken);
}

TEST_P(DeviceTest, InterruptedCallsMoveEveryByteOnce) {
  RunWithBusyPool([] {
    Interrupter interrupter(1);
    const std::string text = Pattern(Scaled(1'000'000));
    for (const Ends& ends : {Swapped(FifoEnds()), TerminalEnds(), Swapped(RawTerminal(0, 255))}) {
      std::string got(text.size(), '\0');
      Threads threads;
      for (const bool reads : {false, true}) {
        threads.Add({.migrate = reads}, [&, reads] {
          Random random(reads ? 1 : 2);
          for (std::size_t at = 0; at < text.size();) {
            const std::size_t size =
                std::min<std::size_t>(1 + random.Below(99'999), text.size() - at);
            const long moved = interrupter.Run(random, [&](Deadline deadline) {
              return OrError(reads ? Read(ends.far, &got[at], size, deadline)
                                   : Write(ends.near, &text[at], size, deadline));
            });
            ASSERT_TRUE(moved > 0 || WasCutShort(moved)) << moved;
            at += std::max(moved, 0L);
          }
          EXPECT_TRUE(!reads || got == text);
        });
      }
    }
  });
}

TEST_P(DeviceTest, AReadOfZerosIsNotCutShortByTheKernelsScheduler) {
  // With RWF_NOWAIT the kernel stops whenever it would like to run something else.
  const SyscallHook hook(
      [](const SystemCall& call) { return call.number == SYS_preadv2 ? 4096 : call.Run(); });
  RunWithBusyPool([] {
    const Ends zeros(open("/dev/zero", O_RDONLY), open("/dev/urandom", O_RDONLY));
    for (const int fd : {zeros.near, zeros.far}) EXPECT_EQ(ReadUpTo(100'000, fd), 100'000);
  });
}

}  // namespace
}  // namespace uk::test
