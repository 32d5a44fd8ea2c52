#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <unistd.h>

#include <atomic>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "tests/interpose/scenarios.h"
#include "uk/reactor/internal/interface.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/simulation.h"
#include "uk/ukthreads.h"

extern "C" ssize_t __read_chk(int fd, void* buffer, size_t size, size_t room);

namespace uk {
namespace {

using Body = std::function<void()>;

// A stream socket's ends, as plain blocking descriptors.
struct Pair {
  Pair() { EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0); }
  ~Pair() {
    for (const int fd : fds) close(fd);
  }

  int fds[2] = {};
};

void RunScenariosOfBothLibraries(void (*together)(const Body&, const Body&)) {
  static std::atomic<int> checks;
  const std::string scratch = testing::TempDir();
  const test::Host host{
      together,
      [](int line, long result, int error, long expected_result, int expected_error) {
        ++checks;
        EXPECT_EQ(result, expected_result) << "scenarios.cc:" << line;
        EXPECT_EQ(error, expected_error) << "errno at scenarios.cc:" << line;
      },
      scratch.c_str()};
  static void* const loaded = dlopen("tests/interpose/libscenarios64.so", RTLD_NOW);
  ASSERT_NE(loaded, nullptr) << dlerror();
  for (auto* run :
       {RunScenarios, reinterpret_cast<decltype(&RunScenarios)>(dlsym(loaded, "RunScenarios"))}) {
    checks = 0;
    run(host);
    EXPECT_GT(checks, 200);
  }
}

using InterposedTest = test::RuntimeTest;
UK_ON_EVERY_RUNTIME(InterposedTest);

void OnOneCpuVp(const Body& body) { EXPECT_EQ(Run({.cpu_vps = 1}, body), absl::OkStatus()); }

// Whether another thread of this cpu_vp gets a turn during `body`.
bool Switches(const Body& body) {
  bool ran = false;
  const auto other = Spawn([&] { ran = true; });
  body();
  return ran;
}

void Nap() { EXPECT_EQ(usleep(10), 0); }

TEST(KernelThreadTest, FortifiedCodeGetsLibcsResults) {
  RunScenariosOfBothLibraries([](const Body& first, const Body& second) {
    const std::jthread peer(second);
    first();
  });
}

TEST_P(InterposedTest, FortifiedCodeGetsTheSameResultsOnUserThreads) {
  Run([] {
    RunScenariosOfBothLibraries([](const Body& first, const Body& second) {
      const auto peer = Spawn(second);
      first();
    });
  });
}

TEST(KernelThreadTest, IoWorksBeforeMain) { EXPECT_TRUE(DidIoBeforeMain()); }

TEST(KernelThreadTest, CallsAreStillCancellationPoints) {
  Pair pair;
  pthread_t reader{};
  const auto read_for_ever = [](void* fd) -> void* {
    char byte = 0;
    ADD_FAILURE() << read(*static_cast<int*>(fd), &byte, 1);
    return nullptr;
  };
  ASSERT_EQ(pthread_create(&reader, nullptr, read_for_ever, pair.fds), 0);
  pthread_cancel(reader);
  void* result = nullptr;
  pthread_join(reader, &result);
  EXPECT_EQ(result, PTHREAD_CANCELED);
}

TEST(KernelThreadTest, ACancelScopeDoesNotReachLibc) {
  const CancelScope scope(Deadline::Past());
  Nap();
}

TEST(FortifyDeathTest, AnOverflowStillEndsTheProcess) {
  char buffer[4];
  EXPECT_DEATH(OnOneCpuVp([&] { __read_chk(-1, buffer, 5, sizeof buffer); }), "buffer overflow");
}

TEST(SleepTest, EverySleepSuspendsAndCanBeCutShort) {
  OnOneCpuVp([] {
    const timespec hour{.tv_sec = 3600};
    timespec left{};
    const auto interrupted = [self = CurrentThread()](const Body& sleep) {
      const auto other = Spawn([&] { EXPECT_EQ(self.Signal(1), absl::OkStatus()); });
      sleep();
      EXPECT_EQ(TakeSignal(), 1);
    };
    interrupted([] { EXPECT_GT(sleep(3600), 3000U); });
    interrupted([] { EXPECT_TRUE(usleep(3'600'000'000) == -1 && errno == EINTR); });
    interrupted([&] { EXPECT_EQ(clock_nanosleep(CLOCK_REALTIME, 0, &hour, nullptr), EINTR); });
    interrupted([&] { EXPECT_TRUE(nanosleep(&hour, &left) == -1 && errno == EINTR); });
    EXPECT_TRUE(left.tv_sec > 3000 && left.tv_sec < 3600);
    CurrentThread().Cancel();
    EXPECT_TRUE(Switches([] { EXPECT_TRUE(usleep(1) == -1 && errno == ECANCELED); }));
  });
}

TEST_P(InterposedTest, CloseAndDup2EndAWaitFromEitherKindOfThread) {
  Run([] {
    for (const int way : {0, 1, 2, 3}) {
      const Pair pair, other;
      const int fd = dup(pair.fds[0]);
      // Both are on this cpu_vp, where a new thread runs until it waits.
      auto reader = Spawn({.cpu_vp = CurrentCpuVp()}, [fd] {
        char byte = 0;
        return read(fd, &byte, 1) < 0 ? errno : 0;
      });
      Spawn({.cpu_vp = CurrentCpuVp()}, Yield)->Join();
      ASSERT_EQ(write(other.fds[1], "x", 1), 1);
      const auto end = [&] { EXPECT_GE(way % 2 == 0 ? close(fd) : dup2(other.fds[0], fd), 0); };
      way < 2 ? end() : Offload(end);
      EXPECT_EQ(reader->Join(), EBADF);
      if (way % 2 != 0) close(fd);
    }
  });
}

TEST_P(InterposedTest, Dup2NeverFailsTheWritersOfALogFile) {
  Run([] {
    const std::string path = testing::TempDir() + "/log";
    const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0600);
    const int log = dup(file);
    std::vector<JoinHandle<>> writers(4);
    for (JoinHandle<>& writer : writers) {
      writer = *Spawn([log] {
        for (int i = 0; i < 25; ++i) EXPECT_EQ(write(log, "x", 1), 1);
      });
    }
    for (const JoinHandle<>& writer : writers) {
      while (writer.Wait(absl::Microseconds(20)) != WaitStatus::kOk) dup2(file, log);
    }
    EXPECT_EQ(lseek(file, 0, SEEK_END), 100);
    close(file);
    close(log);
  });
}

TEST_P(InterposedTest, AThreadThatMayMigrateStaysPutDuringACall) {
  Run([] {
    const auto thread = Spawn({.migrate = true}, [] {
      const int cpu_vp = CurrentCpuVp();
      for (int i = 0; i < 10; ++i) {
        Nap();
        EXPECT_EQ(CurrentCpuVp(), cpu_vp);
      }
    });
  });
}

TEST(ModeTest, AChangeThroughAnyDuplicateIsSeenWithoutWaiting) {
  OnOneCpuVp([] {
    const Pair pair;
    const int twin = fcntl(pair.fds[0], F_DUPFD, 0);
    char byte = 0;
    for (const int changed : {pair.fds[0], twin}) {
      EXPECT_EQ(Read(pair.fds[0], &byte, 1, absl::Microseconds(100)), -1);
      fcntl(changed, F_SETFL, O_NONBLOCK);
      EXPECT_FALSE(Switches([&] { EXPECT_EQ(read(pair.fds[0], &byte, 1), -1); }));
      fcntl(changed, F_SETFL, 0);
    }
    close(twin);
  });
}

TEST(LockTest, NothingSwitchesUnderALockOfTheKernelThread) {
  OnOneCpuVp([] {
    const Pair pair;
    const auto io = [&] {
      Nap();
      // More calls than a thread may make without giving way.
      for (int i = 0; i < 100; ++i) EXPECT_EQ(write(pair.fds[0], "", 0), 0);
    };
    std::mutex mutex;
    std::recursive_timed_mutex timed;
    std::shared_mutex shared;
    std::once_flag once;
    const Body holders[] = {
        [&] { std::lock_guard{mutex}, io(); },
        [&] {
          std::unique_lock{mutex, std::try_to_lock}, io();
        },
        [&] { std::lock_guard{timed}, (void)std::lock_guard{timed}, io(); },
        [&] { std::shared_lock{shared}, io(); },
        [&] { std::unique_lock{shared}, io(); },
        [&] { std::call_once(once, io); },
        [&] { flockfile(stderr), io(), funlockfile(stderr); },
    };
    for (const Body& holder : holders) {
      EXPECT_FALSE(Switches(holder)) << &holder - holders;
      EXPECT_TRUE(Switches(Nap)) << &holder - holders;
    }
  });
}

TEST(LockTest, AnotherThreadsLockDoesNotCount) {
  OnOneCpuVp([] {
    std::mutex mutex;
    const std::lock_guard lock(mutex);
    EXPECT_TRUE(Spawn([] { return Switches(Nap); })->Join());
  });
}

// Its initialiser sleeps, and throws the first time.
template <int kCpuVps>
void ReachAStaticInitialiser() {
  static int runs = 0;
  const auto reach = [] {
    try {
      static const int value = (usleep(2000), ++runs == 1 ? throw 1 : runs);
      EXPECT_EQ(value, 2);
    } catch (int) {
    }
    // Only a call that is interposed again can be cancelled.
    CurrentThread().Cancel();
    EXPECT_EQ(usleep(1), -1);
  };
  const auto spawn_all = [&] {
    for (int i = 0; i < 100; ++i) EXPECT_TRUE(SpawnDetached(reach).ok());
  };
  EXPECT_EQ(Run({.cpu_vps = kCpuVps}, spawn_all), absl::OkStatus());
  EXPECT_EQ(runs, 2);
}

TEST(LockTest, ManyThreadsReachAStaticInitialiserThatSleeps) {
  if (internal::kThreadSanitizer) GTEST_SKIP() << "ThreadSanitizer keeps the guards to itself";
  ReachAStaticInitialiser<1>();
  ReachAStaticInitialiser<8>();
}

std::atomic<int> handled;
int handler_fd = -1;
sigjmp_buf way_out;

void DoIo(int /*signal*/) {
  const int saved_errno = errno;
  const int copy = dup(handler_fd);
  if (write(copy, "", 0) == 0 && poll(nullptr, 0, 0) == 0 && close(copy) == 0) ++handled;
  errno = saved_errno;
}

TEST(HandlerTest, TheProgramSeesItsOwnHandlers) {
  struct sigaction action {
  }, old{};
  action.sa_sigaction = [](int, siginfo_t* info, void*) { handled = info->si_signo; };
  action.sa_flags = SA_SIGINFO;
  EXPECT_EQ(signal(SIGUSR1, DoIo), SIG_DFL);
  ASSERT_EQ(sigaction(SIGUSR1, &action, &old), 0);
  EXPECT_EQ(old.sa_handler, DoIo);
  raise(SIGUSR1);
  EXPECT_EQ(handled, SIGUSR1);
  const struct sigaction first = old;
  ASSERT_EQ(sigaction(SIGUSR1, &first, &old), 0);
  EXPECT_EQ(old.sa_sigaction, action.sa_sigaction);
  EXPECT_EQ(signal(SIGUSR1, SIG_DFL), DoIo);
  EXPECT_EQ(signal(SIGKILL, DoIo), SIG_ERR);
  EXPECT_EQ(sigaction(1000, &action, nullptr), -1);
}

TEST(HandlerTest, ACallInAHandlerDoesNotSwitch) {
  OnOneCpuVp([] {
    for (const int flags : {0, SA_ONSTACK}) {
      struct sigaction action {};
      action.sa_flags = flags;
      action.sa_handler = [](int) { handled = usleep(10) == 0 ? 1 : -1; };
      sigaction(SIGUSR1, &action, nullptr);
      handled = 0;
      EXPECT_FALSE(Switches([] { raise(SIGUSR1); }));
      EXPECT_EQ(handled, 1);
      EXPECT_TRUE(Switches(Nap));

      action.sa_handler = [](int) { siglongjmp(way_out, 1); };
      sigaction(SIGUSR1, &action, nullptr);
      if (sigsetjmp(way_out, 1) == 0) raise(SIGUSR1);
      EXPECT_TRUE(Switches(Nap));
    }
  });
  signal(SIGUSR1, SIG_DFL);
}

TEST_P(InterposedTest, HandlersMayInterruptThreadsAndDispatchersAnywhere) {
  const Pair pair;
  handler_fd = pair.fds[0];
  handled = 0;
  signal(SIGUSR1, DoIo);
  Run([&] {
    const auto bounce = [](int fd, char stop) {
      for (char byte = 0; read(fd, &byte, 1) == 1 && byte == 0;) {
        byte = handled > test::Scaled(200) ? stop : 0;
        if (write(fd, &byte, 1) != 1 || byte != 0) return;
      }
    };
    std::atomic<bool> done{false};
    const std::jthread sender([&, cpu_vp = pthread_self()] {
      for (; !done; Nap()) pthread_kill(cpu_vp, SIGUSR1);
    });
    const auto peer = Spawn([&] { bounce(pair.fds[1], 0); });
    EXPECT_EQ(write(pair.fds[0], "", 1), 1);
    bounce(pair.fds[0], 1);
    done = true;
  });
  EXPECT_GT(handled, test::Scaled(200));
  signal(SIGUSR1, SIG_DFL);
}

TEST(HandlerTest, PselectLetsInABlockedSignal) {
  signal(SIGUSR1, [](int) { handled = 1; });
  OnOneCpuVp([] {
    sigset_t blocked, earlier;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &blocked, &earlier);
    handled = 0;
    const auto sender = Spawn([] { raise(SIGUSR1); });
    EXPECT_TRUE(pselect(0, nullptr, nullptr, nullptr, nullptr, &earlier) == -1 && errno == EINTR);
    pthread_sigmask(SIG_SETMASK, &earlier, nullptr);
    EXPECT_EQ(handled, 1);
  });
  signal(SIGUSR1, SIG_DFL);
}

int fd_to_close_in_child = -1;

TEST(ChildTest, CallsInAVforkChildOrAForkHandlerLeaveTheParentsThreadsAlone) {
  OnOneCpuVp([] {
    const Pair pair;
    auto reader = Spawn([&] {
      char byte = 0;
      return read(pair.fds[0], &byte, 1);
    });
    Nap();
    pid_t children[2] = {};
    EXPECT_FALSE(Switches([&] {
      const pid_t child = vfork();
      if (child == 0) {
        _exit(usleep(10) == 0 && dup2(pair.fds[1], pair.fds[0]) >= 0 ? close(pair.fds[0]) : 1);
      }
      children[0] = child;
      fd_to_close_in_child = pair.fds[0];
      if ((children[1] = fork()) == 0) _exit(fcntl(pair.fds[0], F_GETFD) == -1 ? 0 : 1);
      fd_to_close_in_child = -1;
    }));
    for (const pid_t child : children) {
      int status = -1;
      EXPECT_EQ(waitpid(child, &status, 0), child);
      EXPECT_EQ(status, 0);
    }
    EXPECT_TRUE(Switches(Nap));
    EXPECT_EQ(write(pair.fds[1], "x", 1), 1);
    EXPECT_EQ(reader->Join(), 1);
  });
}

// Before any runtime has registered its own, so that it runs first.
const int registered = pthread_atfork(nullptr, nullptr, [] { close(fd_to_close_in_child); });

TEST(GetAddrInfoTest, SuspendsOnlyTheCaller) {
  static Event answered;
  SetResolver([](const char*) { return answered.Wait() == WaitStatus::kOk ? EAI_NONAME : 0; });
  OnOneCpuVp([] {
    const auto other = Spawn([] { answered.Set(); });
    addrinfo* found = nullptr;
    EXPECT_EQ(getaddrinfo("mock.invalid", nullptr, nullptr, &found), EAI_NONAME);
  });
}

TEST(GetAddrInfoTest, DoesNotRecurseWhereOffloadRunsInPlace) {
  SetResolver([](const char*) { return EAI_AGAIN; });
  const auto look_up = [] {
    addrinfo* found = nullptr;
    EXPECT_EQ(getaddrinfo("mock.invalid", nullptr, nullptr, &found), EAI_AGAIN);
    EXPECT_EQ(sleep(3600), 0U);  // In virtual time.
  };
  EXPECT_EQ(Simulate({}, look_up), absl::OkStatus());
}

}  // namespace
}  // namespace uk
