// What the runtime asks of the kernel, and what it does when the kernel is old, slow or refuses.

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <ctime>
#include <latch>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace {
std::function<int()> ring_error;  // For the next ring: 0 to grant it.
}  // namespace

extern "C" int __real_io_uring_queue_init_params(unsigned entries, void* ring, void* params);
extern "C" int __wrap_io_uring_queue_init_params(unsigned entries, void* ring, void* params) {
  if (const int error = ring_error ? ring_error() : 0; error != 0) return -error;
  return __real_io_uring_queue_init_params(entries, ring, params);
}

namespace uk::test {
namespace {

using KernelTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(KernelTest);

void ExpectEveryCallToWork() {
  for (const StuckCall& stuck : StuckCalls()) {
    if (!stuck.release) continue;
    Ends ends = stuck.make();
    const Deadline deadline = absl::Microseconds(100);
    EXPECT_EQ(stuck.call(ends, deadline), -ETIMEDOUT) << stuck.name;
    EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
    stuck.release(ends);
    EXPECT_EQ(caller.Join(), 1) << stuck.name;
  }
}

bool HasIoUring() { return EveryRuntimeShape().front().reactor == Reactor::kIoUring; }

// By the kernel thread's name, since its dispatcher has not started.
bool IsCpuVp0() {
  char name[16] = "";
  pthread_getname_np(pthread_self(), name, sizeof name);
  return std::string_view(name) == "cpu_vp 0";
}

TEST(FallbackTest, ARefusedRingGivesEpollAndAReasonOrElseAnError) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  const std::pair<int, std::string> refusals[] = {
      {EPERM, "Operation not permitted"},
      {ENOSYS, "Function not implemented"},
      {EINVAL, "Invalid argument (it needs Linux 6.1)"},
      {ENOMEM, "Cannot allocate memory (raise ulimit -l, or lower ring_entries)"}};
  rlimit locked{};
  getrlimit(RLIMIT_MEMLOCK, &locked);
  for (const auto& refusal : refusals) {
    for (const int granted : {0, 1}) {
      // With too low a limit there is nothing to wait for.
      const bool lowers_limit = refusal.first == ENOMEM;
      if (lowers_limit && granted == 1) continue;
      const auto start = [&](Reactor reactor) {
        const rlimit lowered{lowers_limit ? 0 : locked.rlim_cur, locked.rlim_max};
        setrlimit(RLIMIT_MEMLOCK, &lowered);
        ring_error = [&] { return granted == 1 && IsCpuVp0() ? 0 : refusal.first; };
        auto runtime = Runtime::Start({.cpu_vps = 2, .reactor = reactor});
        ring_error = nullptr;
        setrlimit(RLIMIT_MEMLOCK, &locked);
        return runtime;
      };
      const std::string reason = "cpu_vp " + std::to_string(granted) +
                                 " cannot use io_uring: io_uring_setup: " + refusal.second;
      EXPECT_EQ(start(Reactor::kIoUring).status().message(), reason);
      const std::unique_ptr<Runtime> runtime = start(Reactor::kAuto).value();
      EXPECT_EQ(runtime->fallback_reason(), reason);
      EXPECT_EQ(runtime->reactor(), granted == 1 ? Reactor::kIoUring : Reactor::kEpoll);
      EXPECT_EQ(runtime->reactor_stats().cpu_vps[1].reactor, Reactor::kEpoll);
      if (refusal.first != EPERM) continue;
      for (const int vp : {0, 1}) runtime->Spawn({.cpu_vp = vp}, ExpectEveryCallToWork)->Join();
    }
  }
}

TEST(FallbackTest, ARingWaitsForTheMemoryOfThoseThatWereJustClosed) {
  if (!HasIoUring()) GTEST_SKIP() << "the kernel refuses every ring";
  ring_error = [refusals = 3]() mutable { return refusals-- > 0 ? ENOMEM : 0; };
  EXPECT_EQ(Runtime::Start({.cpu_vps = 2, .ring_entries = 8}).value()->fallback_reason(), "");
  ring_error = nullptr;
}

TEST(FallbackTest, PollIsTheLastResort) {
  const int descriptors = CountDescriptors();
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == SYS_io_uring_enter || call.number == SYS_epoll_create1 ? -EPERM
                                                                                 : call.Run();
  });
  const auto main = [] {
    EXPECT_EQ(Runtime::Current()->reactor(), Reactor::kPoll);
    EXPECT_EQ(Runtime::Current()->reactor_stats().net_vps[0].reactor, Reactor::kPoll);
    ExpectEveryCallToWork();
  };
  EXPECT_EQ(uk::Run({.cpu_vps = 1, .net_vps = 1}, main), absl::OkStatus());
  EXPECT_EQ(Runtime::Start({.reactor = Reactor::kEpoll, .io_vps = 1}).status().message(),
            "cannot start io_vp 0: epoll_create1: Operation not permitted");
  EXPECT_EQ(CountDescriptors(), descriptors);
}

TEST_P(KernelTest, EveryCallWorksWithoutTheOptionalSystemCalls) {
  const SyscallHook hook([](const SystemCall& call) {
    for (const long missing : std::initializer_list<long>{kEpollPwait2, kCachestat, SYS_openat2,
                                                          SYS_preadv2, SYS_pwritev2}) {
      if (call.number == missing) return long{-ENOSYS};
    }
    return call.Run();
  });
  Run([] {
    ExpectEveryCallToWork();
    const Ends program(Open("/proc/self/exe", O_RDONLY), -1);
    char magic[4] = {};
    EXPECT_EQ(Pread(program.near, magic, 3, 1), 3);
    EXPECT_STREQ(magic, "ELF");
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

TEST_P(KernelTest, WakingAKernelThreadDoesNotLookLikeTheEndToAUserThread) {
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

// Counts the system calls of a test.
class Activity {
 public:
  // Whether there comes a `spell` without a system call, and next to no use of the CPU.
  bool Ceases(absl::Duration spell) const {
    for (const Deadline patience = kPatience; !patience.HasPassed();) {
      const int calls = calls_;
      const std::clock_t start = std::clock();
      const Deadline end = spell;
      while (calls_ == calls && !end.HasPassed()) Sleep(std::min<Deadline>(end, spell / 8));
      const absl::Duration used = absl::Seconds(std::clock() - start) / CLOCKS_PER_SEC;
      if (calls_ == calls && used < spell / 10) return true;
    }
    return false;
  }

 private:
  std::atomic<int> calls_{0};
  const SyscallHook hook_{[this](const SystemCall& call) {
    ++calls_;
    return call.Run();
  }};
};

// Longer than any pause between attempts.
constexpr absl::Duration kSpell = absl::Milliseconds(30);

TEST(IdleTest, WaitingThreadsCostNothing) {
  const Activity activity;
  std::vector<std::unique_ptr<Runtime>> runtimes;
  std::vector<JoinHandle<>> waiters;
  WaitGroup starting;
  for (const RuntimeShape& shape : EveryRuntimeShape()) {
    if (shape.cpu_vps != 2 && !shape.dedicated) continue;
    const int each = shape.dedicated ? 1 : 0;
    runtimes.push_back(Runtime::Start({.cpu_vps = shape.cpu_vps,
                                       .reactor = shape.reactor,
                                       .net_vps = each,
                                       .io_vps = each,
                                       .wait_vps = each})
                           .value());
    for (const StuckCall& stuck : StuckCalls()) {
      if (stuck.retries) continue;
      const auto wait = [&starting, stuck] {
        Ends ends = stuck.make();
        starting.Done();
        EXPECT_EQ(stuck.call(ends, absl::Hours(1)), -ECANCELED) << stuck.name;
      };
      starting.Add();
      waiters.push_back(runtimes.back()->Spawn(wait).value());
    }
  }
  starting.Wait();
  EXPECT_TRUE(activity.Ceases(kSpell + absl::Milliseconds(Scaled(2000))));
  for (const JoinHandle<>& waiter : waiters) waiter.Cancel();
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
      Recv(ends.far, got.data(), got.size(), MSG_WAITALL);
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
    // The wake-up that started this thread may be cleared late.
    EXPECT_LE(others, 1);
    EXPECT_LE(transfers, options.reactor == Reactor::kIoUring ? 0 : 410);
    server.Cancel();
  });
}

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
  if (call.number == SYS_preadv2) return cached_read;
  if (call.number == SYS_openat2) return -EAGAIN;
  EXPECT_FALSE(WaitsForDisk(call) && CurrentCpuVp() >= 0) << "system call " << call.number;
  return call.Run();
}

TEST_P(KernelTest, NoCpuVpWaitsForTheDisk) {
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
    expect([&] { return Close(Open("/proc/self/exe", O_RDONLY)); }, 0);
    stop = true;
    for (const ReactorVpStats& vp : runtime().reactor_stats().io_vps) EXPECT_EQ(vp.waits, 3U);
    EXPECT_TRUE(got == text);
    EXPECT_TRUE(Drain(ends.far) == text);
  });
}

TEST_P(KernelTest, AFileThatIsPartlyCachedIsReadWhole) {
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

TEST_P(KernelTest, AFalseEndOfFileFromTheCacheIsNotBelieved) {
  const SyscallHook hook([](const SystemCall& call) { return ColdDisk(call, 0); });
  Run([] {
    const Ends file = FileEnds("abc");
    char buffer[9];
    EXPECT_EQ(Pread(file.near, buffer, sizeof buffer, 1), 2);
    EXPECT_EQ(Read(file.near, buffer, sizeof buffer), 3);
    EXPECT_EQ(Read(file.near, buffer, sizeof buffer), 0);
  });
}

TEST_P(KernelTest, PagesOnTheirWayFromTheDiskAreNotSentInPlace) {
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == kCachestat ? call.Run() : ColdDisk(call);
  });
  Run([] { EXPECT_EQ(Owned(UnixEnds()).socket.SendFile(FileEnds("abc").near, 0, 3), 3); });
}

TEST_P(KernelTest, AnUncachedSendFileSeesRoomThatCameWhileItWasAway) {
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

TEST_P(KernelTest, OpeningAFifoOrALeasedFileSuspendsOnlyTheCaller) {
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

}  // namespace
}  // namespace uk::test
