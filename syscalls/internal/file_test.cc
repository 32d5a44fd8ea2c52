// Calls on files, whose waits for the disk must stay off the cpu_vps.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <csignal>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/stdio_stream.h"
#include "uk/syscalls/testing/blocked_signals.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using FileTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(FileTest);

bool WaitsForDisk(const SystemCall& call) {
  for (const long number : {SYS_readv, SYS_preadv, SYS_writev, SYS_pwritev, SYS_openat,
                            SYS_sendfile, SYS_fsync, SYS_fdatasync}) {
    if (call.number == number) return true;
  }
  return false;
}

// Says that the page cache has nothing, and fails the test if a cpu_vp then waits for the disk.
long ColdDisk(const SystemCall& call, long cached_read = -EAGAIN) {
  if (call.number == kCachestat) return -ENOSYS;
  if (call.number == SYS_preadv2 && call.arguments[5] == RWF_NOWAIT) return cached_read;
  if (call.number == SYS_openat2) return -EAGAIN;
  EXPECT_FALSE(WaitsForDisk(call) && CurrentCpuVp() >= 0) << "system call " << call.number;
  return call.Run();
}

TEST_P(FileTest, NoCpuVpWaitsForTheDisk) {
  // The disk answers only once a ticker on the caller's cpu_vp has run.
  std::atomic<int> ticks{0};
  const SyscallHook hook([&](const SystemCall& call) {
    const int before = ticks;
    while (WaitsForDisk(call) && CurrentCpuVp() < 0 && ticks == before) sched_yield();
    return ColdDisk(call);
  });
  Run([&] {
    const std::string text = Pattern(10'000);
    std::string got(text.size(), '\0');
    const Ends file = FileEnds("");
    Ends ends = Owned(UnixEnds());
    std::atomic<bool> stop{false};
    JoinHandle<long> ticker = Begin([&] {
      for (; !stop; ++ticks, sched_yield()) Yield();
      return 0;
    });
    const auto expect = [&](const std::function<long()>& call, long result) {
      const std::uint64_t parks = runtime().stats().cpu_vps[0].parks;
      EXPECT_EQ(call(), result);
      EXPECT_GT(runtime().stats().cpu_vps[0].parks, parks);
    };
    expect([&] { return Write(file.near, text.data(), 4000); }, 4000);
    expect([&] { return Pwrite(file.near, &text[4000], 6000, 4000); }, 6000);
    expect([&] { return Fsync(file.near); }, 0);
    expect([&] { return Pread(file.near, got.data(), 4000, 0); }, 4000);
    expect([&] { return Read(file.near, &got[4000], 6000); }, 6000);
    expect([&] { return ends.socket.SendFile(file.near, 0, text.size()); }, 10'000);
    const std::string path = "/proc/self/fd/" + std::to_string(file.near);
    expect([&] { return Close(Open(path.c_str(), O_RDONLY)); }, 0);
    stop = true;
    for (const ReactorVpStats& vp : runtime().reactor_stats().io_vps) EXPECT_EQ(vp.waits, 3U);
    EXPECT_TRUE(got == text);
    EXPECT_TRUE(Drain(ends.far) == text);
  });
}

TEST_P(FileTest, AFileThatIsPartlyCachedIsReadWhole) {
  constexpr std::size_t kPart = 256 << 10;
  const std::string text = Pattern(3 * kPart + 100);
  const Ends file = FileEnds(text);
  fdatasync(file.near);
  Run([&] {
    for (const bool positional : {false, true}) {
      for (const off_t evicted : {std::size_t{0}, kPart}) {
        posix_fadvise(file.near, evicted, 0, POSIX_FADV_DONTNEED);
        lseek(file.near, 10, SEEK_SET);
        std::string got(text.size(), '\0');
        const iovec pieces[] = {{got.data(), kPart + 7}, {&got[kPart + 7], got.size() - kPart - 7}};
        const ssize_t size =
            positional ? Preadv(file.near, pieces, 2, 10) : Readv(file.near, pieces, 2);
        EXPECT_TRUE(got.substr(0, size) == text.substr(10));
        EXPECT_EQ(lseek(file.near, 0, SEEK_CUR), positional ? 10 : size + 10);
      }
    }
  });
}

TEST_P(FileTest, AFalseEndOfFileFromTheCacheIsNotBelieved) {
  const SyscallHook hook([](const SystemCall& call) { return ColdDisk(call, 0); });
  Run([] {
    const Ends file = FileEnds("abc");
    char buffer[9];
    EXPECT_EQ(Pread(file.near, buffer, sizeof buffer, 1), 2);
    EXPECT_EQ(Read(file.near, buffer, sizeof buffer), 3);
    EXPECT_EQ(Read(file.near, buffer, sizeof buffer), 0);
  });
}

TEST_P(FileTest, PagesOnTheirWayFromTheDiskAreNotSentInPlace) {
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == kCachestat ? call.Run() : ColdDisk(call);
  });
  Run([] { EXPECT_EQ(Owned(UnixEnds()).socket.SendFile(FileEnds("abc").near, 0, 3), 3); });
}

TEST_P(FileTest, AnUncachedSendFileSeesRoomThatCameWhileItWasAway) {
  const std::string text = Pattern(1'000'000);
  Ends ends = Owned(UnixEnds());
  std::string got;
  const SyscallHook hook([&](const SystemCall& call) {
    const long result = ColdDisk(call);
    if (call.number == SYS_sendfile && result == -EAGAIN) {
      got += Drain(ends.far);
      usleep(500);
    }
    return result;
  });
  Run([&] { EXPECT_EQ(ends.socket.SendFile(FileEnds(text).near, 0, text.size()), 1'000'000); });
  EXPECT_TRUE(got + Drain(ends.far) == text);
}

TEST_P(FileTest, OpeningAFifoOrALeasedFileSuspendsOnlyTheCaller) {
  std::signal(SIGIO, SIG_IGN);
  Run([] {
    const std::string path = NewPath();
    const auto open_to_read = [&] { return Close(Open(path.c_str(), O_RDONLY)); };
    ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
    JoinHandle<long> opener = Begin(open_to_read);
    EXPECT_EQ(Close(Open(path.c_str(), O_WRONLY)), 0);
    EXPECT_EQ(opener.Join(), 0);
    unlink(path.c_str());

    const Ends holder(open(path.c_str(), O_RDWR | O_CREAT, 0600), -1);
    if (fcntl(holder.near, F_SETLEASE, F_WRLCK) == 0) {  // Some file systems have no leases.
      opener = Begin(open_to_read);
      EXPECT_FALSE(opener.ref().HasEnded());
      fcntl(holder.near, F_SETLEASE, F_UNLCK);
      EXPECT_EQ(opener.Join(), 0);
    }
    unlink(path.c_str());
  });
}

// What a program does to log a timeout, or to save its state as it shuts down.
void ExpectWritesToWork() {
  const std::string path = NewPath();
  const Ends source = FileEnds("c");
  const Ends file(Open(path.c_str(), O_RDWR | O_CREAT, 0600), Open("/dev/null", O_WRONLY));
  EXPECT_EQ(Write(file.near, "a", 1, Deadline::Past()), 1);
  EXPECT_EQ(SendFile(file.near, source.near, nullptr, 1), 1);
  EXPECT_EQ(Pwrite(file.near, "b", 1, 2), 1);
  EXPECT_EQ(Fsync(file.near), 0);
  EXPECT_EQ(Fdatasync(file.near), 0);
  EXPECT_EQ(Write(file.far, "a", 1), 1);
  EXPECT_EQ(Close(Open(".", O_RDONLY | O_DIRECTORY)), 0);
  StdioStream log(Open(path.c_str(), O_WRONLY | O_APPEND));
  EXPECT_EQ(log.Printf("%d", 4), 1);
  EXPECT_EQ(log.Flush(), 0);
  lseek(file.near, 0, SEEK_SET);
  EXPECT_EQ(Drain(file.near), "acb4");
  unlink(path.c_str());
}

TEST_P(FileTest, CancellationRefusesOnlyTheCallsThatRead) {
  Run([] {
    const Ends file = FileEnds("a");
    char byte = 0;
    CancelScope scope;
    scope.Cancel();
    EXPECT_EQ(OrError(Read(file.near, &byte, 1)), -ECANCELED);
    EXPECT_EQ(OrError(Pread(file.near, &byte, 1, 0)), -ECANCELED);
    EXPECT_EQ(OrError(Open("/dev/null", O_RDONLY)), -ECANCELED);
    EXPECT_EQ(Drain(file.near), "a");
    ExpectWritesToWork();
  });
}

TEST_P(FileTest, ADeadlineRefusesNoCallOnAFile) {
  const auto check = [] {
    const Ends file = FileEnds("a");
    char byte = 0;
    const CancelScope scope(Deadline::Past());
    const Ends again(Open(("/proc/self/fd/" + std::to_string(file.near)).c_str(), O_RDONLY), -1);
    EXPECT_EQ(Read(again.near, &byte, 1), 1);
    EXPECT_EQ(Pread(again.near, &byte, 1, 0), 1);
    ExpectWritesToWork();
  };
  Run(check);
  check();
}

TEST_P(FileTest, ADeadlineRefusesNoWriteToAFileThatHasTakenASocketsNumber) {
  Run([] {
    const Ends socket = UnixEnds();
    EXPECT_EQ(Write(socket.near, "a", 1), 1);
    ASSERT_EQ(dup2(FileEnds("").near, socket.near), socket.near);
    const CancelScope scope(Deadline::Past());
    EXPECT_EQ(Write(socket.near, "a", 1), 1);
  });
}

TEST_P(FileTest, AWriteBeyondTheLimitRaisesSigxfszOnTheWritersKernelThread) {
  const FileSizeLimit limit;
  Run([] {
    const Ends file = FileEnds("");
    EXPECT_EQ(Write(file.near, "a", 1), 1);  // The runtime's threads start with it unblocked.
    const BlockedSignals blocked;
    EXPECT_EQ(OrError(Pwrite(file.near, "a", 1, FileSizeLimit::kBytes)), -EFBIG);
    EXPECT_EQ(BlockedSignals::Take(), SIGXFSZ);
    lseek(file.near, FileSizeLimit::kBytes, SEEK_SET);
    EXPECT_EQ(OrError(Write(file.near, "a", 1)), -EFBIG);
    EXPECT_EQ(BlockedSignals::Take(), SIGXFSZ);
  });
}

TEST_P(FileTest, SendFileReadsWithDirectIoAndFromASocket) {
  Run([] {
    const std::string text = Pattern(8192);
    const Ends file = FileEnds(text);
    const Ends sockets = UnixEnds();
    fcntl(file.near, F_SETFL, O_DIRECT);  // Some file systems refuse.
    EXPECT_EQ(SendFile(sockets.near, file.near, nullptr, text.size()), 8192);
    EXPECT_TRUE(Drain(sockets.far) == text);

    // The pipe can be read while the call waits for the socket.
    const Ends pipe = PipeEnds();
    JoinHandle<long> sender = Begin([&] { return SendFile(pipe.far, sockets.far, nullptr, 9); });
    char got[4] = {};
    EXPECT_EQ(OrError(Read(pipe.near, got, 3, absl::Milliseconds(1))), -ETIMEDOUT);
    EXPECT_EQ(write(sockets.near, "abc", 3), 3);
    EXPECT_EQ(sender.Join(), 3);
    EXPECT_EQ(Drain(pipe.near), "abc");
  });
}

}  // namespace
}  // namespace uk::test
