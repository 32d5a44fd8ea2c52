// Where a call must not switch or move: under a lock, in a signal handler, and in a child process.

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <setjmp.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/this_thread.h"
#include "uk/sched/thread.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

using CallerTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(CallerTest);

TEST_P(CallerTest, AThreadThatMayMigrateStaysPutDuringACall) {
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

TEST_P(CallerTest, HandlersMayInterruptThreadsAndDispatchersAnywhere) {
  const Pair pair;
  handler_fd = pair.fds[0];
  handled = 0;
  signal(SIGUSR1, DoIo);
  Run([&] {
    const auto bounce = [](int fd, char stop) {
      for (char byte = 0; read(fd, &byte, 1) == 1 && byte == 0;) {
        byte = handled > Scaled(200) ? stop : 0;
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
  EXPECT_GT(handled, Scaled(200));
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

}  // namespace
}  // namespace uk::test
