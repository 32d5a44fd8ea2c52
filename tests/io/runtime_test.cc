// A Runtime under the I/O calls: SPIN, its reactive vps, fairness, and its life in a process.

#include "uk/reactor/runtime.h"

#include <dirent.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <set>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

UK_ON_EVERY_RUNTIME(RuntimeTest);

constexpr absl::Duration kMoment = absl::Microseconds(200);

void Echo(Socket& socket) {
  char buffer[64];
  for (ssize_t size = 0; (size = socket.Recv(buffer)) > 0;) {
    socket.Send({buffer, static_cast<std::size_t>(size)});
  }
}

// Returns whether every byte came back.
bool RoundTrips(const std::function<bool(int done)>& enough) {
  std::pair<Socket, Socket> ends = Socket::Pair().value();
  Threads server;
  server.Add({}, [&] { Echo(ends.second); });
  bool right = true;
  char byte = 0;
  for (int done = 0; right && !enough(done); ++done) {
    right = ends.first.Send("a") == 1 && ends.first.Recv({&byte, 1}) == 1 && byte == 'a';
  }
  ends.first.Close();
  return right;
}

bool SomeRoundTrips() {
  return RoundTrips([](int done) { return done == 3; });
}

TEST_P(RuntimeTest, TheSmallestRingServesManyWaits) {
  options.ring_entries = 2;
  Run([] {
    std::vector<Ends> pipes;
    std::vector<pollfd> items;
    for (int i = 0; i < 50; ++i) items.push_back({pipes.emplace_back(PipeEnds()).near, POLLIN});
    JoinHandle<long> poller = Begin([&] { return Poll(items.data(), items.size()); });
    for (const Ends& pipe : pipes) EXPECT_EQ(write(pipe.far, "a", 1), 1);
    EXPECT_EQ(poller.Join(), 50);
  });
}

TEST_P(RuntimeTest, CountersShowWhichVpDidTheWaiting) {
  const bool dedicated = GetParam().dedicated;
  Run([&] {
    const Ends socket = Owned(UnixEnds());
    const Ends pipe = Owned(UnixEnds());
    char byte = 0;
    const auto wait_for = [&](int far, const std::function<long()>& call) {
      JoinHandle<long> reader = Begin(call);
      EXPECT_EQ(write(far, "a", 1), 1);
      EXPECT_EQ(reader.Join(), 1);
    };
    for (int i = 0; i < 4; ++i)
      wait_for(socket.far, [&] { return Recv(socket.near, &byte, 1, 0); });
    for (int i = 0; i < 6; ++i) wait_for(pipe.far, [&] { return Read(pipe.near, &byte, 1); });
    for (int i = 0; i < 8; ++i) Sleep(kMoment);

    Counts own(cpu_vps());
    own[0] = dedicated ? 0 : 10;
    EXPECT_EQ(Waits(&ReactorStats::cpu_vps), own);
    EXPECT_EQ(Waits(&ReactorStats::net_vps), dedicated ? Counts({2, 2}) : Counts());
    EXPECT_EQ(Waits(&ReactorStats::io_vps), dedicated ? Counts({3, 3}) : Counts());
    EXPECT_EQ(Waits(&ReactorStats::wait_vps), dedicated ? Counts({4, 4}) : Counts());
    EXPECT_EQ(runtime().stats().cpu_vps[0].timers, dedicated ? 0U : 8U);
    EXPECT_EQ(runtime().reactor(), GetParam().reactor);
    for (const ReactorVpStats& vp : runtime().reactor_stats().net_vps) {
      EXPECT_EQ(vp.reactor, options.reactor == Reactor::kPoll ? Reactor::kPoll : Reactor::kEpoll);
    }
  });
}

TEST_P(RuntimeTest, AnOperationSpinsOnlyIfItsOwnSpinIsSet) {
  const std::pair<int Spin::*, std::string> spinners[] = {
      {&Spin::accept, "Listener::Accept"}, {&Spin::connect, "Connect over TCP"},
      {&Spin::recv, "Socket::Recv"},       {&Spin::send, "Socket::Send"},
      {&Spin::read, "Read a pipe"},        {&Spin::write, "Write a pipe"}};
  for (const auto& spinner : spinners) {
    options.spin = {};
    options.spin.*spinner.first = 10;
    Run([&] {
      for (const StuckCall& stuck : StuckCalls()) {
        if (std::ranges::count(spinners, stuck.name, [](auto& s) { return s.second; }) == 0)
          continue;
        Ends ends = stuck.make();
        const std::uint64_t before = AllIoWaits();
        JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
        int turns = 0;
        for (; AllIoWaits() == before; ++turns) Yield();
        EXPECT_NEAR(turns, stuck.name == spinner.second ? 10 : 0, 1) << stuck.name;
        caller.Cancel();
      }
    });
  }
}

TEST_P(RuntimeTest, ASpinningCallEndsLikeAWaitingOne) {
  options.spin = Spin::All(1'000'000);
  Run([] {
    Ends ends = Owned(UnixEnds());
    char buffer[8];
    const auto receive = [&] { return OrError(ends.socket.Recv(buffer)); };
    const std::uint64_t switches = Runtime::Current()->stats().cpu_vps[0].switches;
    EXPECT_EQ(OrError(ends.socket.Recv(buffer, kMoment)), -ETIMEDOUT);
    EXPECT_LT(Runtime::Current()->stats().cpu_vps[0].switches - switches, 1'000'000U);
    JoinHandle<long> reader = Begin(receive);
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(reader.Join(), 1);
    reader = Begin(receive);
    reader.Cancel();
    EXPECT_EQ(reader.Join(), -ECANCELED);
    reader = Begin(receive);
    EXPECT_EQ(Close(std::exchange(ends.near, -1)), 0);
    EXPECT_EQ(reader.Join(), -EBADF);
    EXPECT_EQ(AllIoWaits(), 0U);
  });
}

TEST_P(RuntimeTest, AMigratingThreadKeepsItsErrnoAndIsWokenByRoundRobin) {
  Run([this] {
    Ends ends = Owned(TcpEnds());
    std::set<int> visited;
    Spawn({.migrate = true}, [&] {
      // Until then a wake-up may come before the thread has left, which keeps it where it is.
      const std::size_t expected = GetParam().dedicated ? cpu_vps() : 1;
      const Deadline patience = kPatience;
      for (int i = 0; i < 16 || (visited.size() < expected && !patience.HasPassed()); ++i) {
        char buffer[8];
        EXPECT_EQ(OrError(ends.socket.Recv(buffer, kMoment)), -ETIMEDOUT);
        const std::jthread peer([&] {
          Sleep(kMoment);
          EXPECT_EQ(write(ends.far, "a", 1), 1);
        });
        errno = i;
        EXPECT_EQ(ends.socket.Recv(buffer), 1);
        EXPECT_EQ(errno, i);
        visited.insert(CurrentCpuVp());
        if (i % 3 == 0) Sleep(kMoment);
      }
      EXPECT_EQ(visited.size(), expected);
    })->Join();
  });
}

TEST_P(RuntimeTest, BusyMigratingThreadsKeepTheirSocketsAsTheyMove) {
  Run([this] {
    const auto migrations = [this] {
      std::uint64_t total = 0;
      for (const CpuVpStats& vp : runtime().stats().cpu_vps) total += vp.migrations;
      return total;
    };
    Threads threads;
    for (int i = 0; i < 8; ++i) {
      threads.Add({.cpu_vp = 0, .migrate = true}, [&] {
        Ends ends = Owned(TcpEnds());
        Threads server;
        server.Add({.cpu_vp = 0, .migrate = true}, [&] { Echo(ends.socket); });
        char byte = 0;
        for (int round = 0; round < Scaled(100) || (cpu_vps() > 1 && migrations() == 0); ++round) {
          ASSERT_EQ(Write(ends.far, "a", 1), 1);
          ASSERT_EQ(Read(ends.far, &byte, 1), 1);
          Yield();
        }
        shutdown(ends.far, SHUT_WR);
      });
    }
  });
}

TEST_P(RuntimeTest, ReactiveVpsServeIoAndTimersWhileACpuVpComputes) {
  options.cpu_vps = 2;
  options.net_vps = options.io_vps = options.wait_vps = 1;
  Run([] {
    const Ends ends = UnixEnds();
    char byte = 0;
    const std::function<bool()> waits[] = {[&] { return Recv(ends.near, &byte, 1, 0) == 1; },
                                           [&] { return Read(ends.near, &byte, 1) == 1; },
                                           [] { return Sleep(kMoment) == WaitStatus::kOk; }};
    for (const std::function<bool()>& wait : waits) {
      // Round robin sends every other waiter to cpu_vp 1, while this thread holds cpu_vp 0.
      bool served = false;
      for (const Deadline patience = kPatience; !served && !patience.HasPassed();) {
        bool begun = false;
        std::atomic<bool> done{false};
        Threads waiter;
        waiter.Add({.cpu_vp = 0, .migrate = true}, [&] {
          begun = true;
          done = wait();
        });
        while (!begun) Yield();
        const bool waiting = !done;
        EXPECT_EQ(write(ends.far, "a", 1), 1);
        usleep(2000);
        served = waiting && done;
      }
      EXPECT_TRUE(served);
    }
  });
}

TEST_P(RuntimeTest, BusyThreadsDoNotStarveASleeperAReaderOrARemoteThread) {
  Run([this] {
    const ThreadOptions here{.cpu_vp = 0};
    std::atomic<bool> stop{false};
    Channel<int> ping;
    Ends flooded = Owned(UdpEnds());
    const Ends quiet = TcpEnds();
    Threads busy;
    busy.Add(here, [&] {
      while (!stop) Yield();
    });
    busy.Add(here, [&] {
      while (!stop) ping.Send(1);
      ping.Close();
    });
    busy.Add(here, [&] {
      for (const int value : ping) EXPECT_EQ(value, 1);
    });
    busy.Add(here, [&] {
      char buffer[8];
      while (!stop && send(flooded.far, "a", 1, 0) == 1) flooded.socket.Recv(buffer);
    });

    EXPECT_EQ(Sleep(kMoment), WaitStatus::kOk);
    Event submitted;
    const std::jthread remote([&] {
      Sleep(kMoment);
      EXPECT_EQ(write(quiet.far, "a", 1), 1);
      runtime().Spawn(here, [&] { submitted.Set(); })->Detach();
    });
    char byte = 0;
    EXPECT_EQ(Recv(quiet.near, &byte, 1, 0), 1);
    EXPECT_EQ(submitted.Wait(), WaitStatus::kOk);
    stop = true;
  });
}

TEST_P(RuntimeTest, StartingAndStoppingLeavesNoKernelThreadOrDescriptor) {
  Run([] {});  // A sanitizer may start a kernel thread of its own with the first.
  const int kernel_threads = CountKernelThreads();
  for (int i = 0; i < Scaled(84); ++i) Run([] { EXPECT_TRUE(SomeRoundTrips()); });
  // The kernel lists a thread for a moment after it has been joined.
  for (const Deadline patience = kPatience; CountKernelThreads() > kernel_threads; Sleep(kMoment)) {
    ASSERT_FALSE(patience.HasPassed());
  }
}

TEST_P(RuntimeTest, TwoRuntimesShareASocket) {
  const std::unique_ptr<Runtime> other = Runtime::Start(options).value();
  std::pair<Socket, Socket> ends = Socket::Pair().value();
  auto server = other->Spawn([&] { Echo(ends.second); });
  Run([&] {
    char buffer[8];
    for (int i = 0; i < 20; ++i) {
      EXPECT_EQ(ends.first.Send("a"), 1);
      EXPECT_EQ(ends.first.Recv(buffer), 1);
    }
    EXPECT_EQ(ends.second.Close(), 0);
  });
}

void ExitUnderLoad(const RuntimeOptions& options, bool from_user_thread) {
  alarm(absl::ToInt64Seconds(kPatience));
  static const std::unique_ptr<Runtime> runtime = Runtime::Start(options).value();
  static Event busy;
  // The threads own no heap memory: LeakSanitizer does not look at their stacks.
  const auto client = [from_user_thread] {
    std::pair<Socket, Socket> ends = Socket::Pair().value();
    SpawnDetached([&] { Echo(ends.second); }).IgnoreError();
    char buffer[8];
    for (int done = 0; ends.first.Send("a") == 1 && ends.first.Recv(buffer) == 1; ++done) {
      if (done == 10 && from_user_thread) std::exit(3);
      if (done == 10) busy.Set();
    }
  };
  runtime->SpawnDetached(client).IgnoreError();
  busy.Wait();
  std::exit(3);
}

TEST(RuntimeDeathTest, AStaticRuntimeDoesNotHoldUpExit) {
  testing::GTEST_FLAG(death_test_style) = "threadsafe";
  EXPECT_EXIT(ExitUnderLoad({.cpu_vps = 2}, false), testing::ExitedWithCode(3), "");
  EXPECT_EXIT(ExitUnderLoad({.cpu_vps = 2, .net_vps = 1}, true), testing::ExitedWithCode(3), "");
}

// Allocates nothing, so that it is safe in the child of a sanitized process.
bool HasRuntimeDescriptor() {
  for (int fd = 0; fd < 256; ++fd) {
    char path[32];
    char target[64] = "";
    std::snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    if (readlink(path, target, 11) > 0 && std::string_view(target) == "anon_inode:") return true;
  }
  return false;
}

int ExitCodeOf(pid_t child) {
  int status = -1;
  Offload([&] { waitpid(child, &status, 0); });
  return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

TEST_P(RuntimeTest, AChildGetsNoDescriptorOfTheRuntimeAndTheParentGoesOn) {
  Run([this] {
    std::atomic<bool> stop{false};
    Ends ends = Owned(TcpEnds());
    char buffer[8];
    JoinHandle<long> reader = Begin([&] { return ends.socket.Recv(buffer); });
    Threads load;
    load.Add({}, [&] { EXPECT_TRUE(RoundTrips([&](int) { return stop.load(); })); });
    EXPECT_TRUE(HasRuntimeDescriptor());

    for (int i = 0; i < Scaled(3); ++i) {
      const pid_t child = fork();
      if (child == 0) {
        if (HasRuntimeDescriptor()) _exit(1);
        if (ends.socket.Close() != 0) _exit(2);
        if (kSanitized) _exit(0);
        if (Runtime::Current() != nullptr || runtime().Spawn([] {}).ok()) _exit(3);
        _exit(uk::Run(options, [] { SomeRoundTrips() ? _exit(0) : _exit(4); }).ok() ? 5 : 6);
      }
      EXPECT_EQ(ExitCodeOf(child), 0);
    }
    const char* arguments[] = {"sh", "-c", "! ls -l /proc/self/fd | grep anon_inode", nullptr};
    pid_t child = 0;
    EXPECT_EQ(posix_spawnp(&child, "sh", nullptr, nullptr, const_cast<char**>(arguments), environ),
              0);
    EXPECT_EQ(ExitCodeOf(child), 0);

    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(reader.Join(), 1);
    stop = true;
  });
}

std::vector<int> KernelThreadIds() {
  std::vector<int> ids;
  DIR* const tasks = opendir("/proc/self/task");
  while (const dirent* task = readdir(tasks)) {
    if (task->d_name[0] != '.') ids.push_back(std::atoi(task->d_name));
  }
  closedir(tasks);
  return ids;
}

TEST_P(RuntimeTest, ProfilingSignalsNeitherFailNorShortenAWait) {
  static std::atomic<int> handled;
  handled = 0;
  struct sigaction action {};
  action.sa_handler = [](int) { ++handled; };
  ASSERT_EQ(sigaction(SIGPROF, &action, nullptr), 0);
  Run([] {
    const std::vector<StuckCall> calls = StuckCalls();
    std::vector<Ends> ends;  // Made first, since libc's own calls would be interrupted.
    for (const StuckCall& stuck : calls) ends.push_back(stuck.make());
    const std::jthread profiler([ids = KernelThreadIds()](const std::stop_token& stop) {
      for (; !stop.stop_requested(); Sleep(kMoment)) {
        for (const int id : ids) tgkill(getpid(), id, SIGPROF);
      }
    });
    for (std::size_t i = 0; i < calls.size(); ++i) {
      const Deadline deadline = 3 * kMoment;
      EXPECT_EQ(calls[i].call(ends[i], deadline), -ETIMEDOUT) << calls[i].name;
      EXPECT_TRUE(deadline.HasPassed()) << calls[i].name;
    }
    const Deadline deadline = absl::Milliseconds(2);
    EXPECT_EQ(Sleep(deadline), WaitStatus::kOk);
    EXPECT_TRUE(deadline.HasPassed());
    EXPECT_TRUE(RoundTrips([](int done) { return done >= Scaled(200) && handled > 20; }));
  });
}

}  // namespace
}  // namespace uk::test
