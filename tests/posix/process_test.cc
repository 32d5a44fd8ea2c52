// Child processes and signals.

#include "uk/syscalls/process.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <set>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/socket.h"

namespace uk {
namespace {

constexpr absl::Duration kBrief = absl::Milliseconds(1);

// errno, if the call has failed.
int ErrorOf(long result) { return result == -1 ? errno : 0; }

template <typename Function>
auto Soon(Function function) {
  return Spawn([function] {
    Sleep(kBrief);
    function();
  });
}

// Leads a process group of its own, and exits when told to.
class Child {
 public:
  Child() {
    int ends[2];
    EXPECT_EQ(pipe(ends), 0);
    pid = fork();
    if (unsigned char code = 0; pid == 0) {
      close(ends[1]);
      _exit(read(ends[0], &code, 1) == 1 ? code : 100);
    }
    setpgid(pid, pid);
    close(ends[0]);
    fd_ = ends[1];
  }
  ~Child() { close(fd_); }

  void Exit(char code) const { EXPECT_EQ(write(fd_, &code, 1), 1); }

  pid_t pid;

 private:
  int fd_;
};

void ExpectLateExit(const Child& child, pid_t which) {
  const auto other = Soon([&] { child.Exit(7); });
  int status = 0;
  EXPECT_EQ(WaitPid(which, &status), child.pid);
  EXPECT_EQ(WEXITSTATUS(status), 7);
}

using WaitPidTest = test::RuntimeTest;
UK_ON_EVERY_RUNTIME(WaitPidTest);

TEST_P(WaitPidTest, WaitsForOneChildAGroupOrAny) {
  Run([] {
    const Child last, named, grouped;
    EXPECT_EQ(WaitPid(-1, nullptr, WNOHANG), 0);
    ExpectLateExit(named, named.pid);
    ExpectLateExit(grouped, -grouped.pid);
    EXPECT_EQ(ErrorOf(WaitPid(0, nullptr)), ECHILD);
    EXPECT_EQ(ErrorOf(WaitPid(getpid(), nullptr)), ECHILD);
    EXPECT_EQ(ErrorOf(WaitPid(last.pid, nullptr, WEXITED)), EINVAL);
    ExpectLateExit(last, -1);
    EXPECT_EQ(ErrorOf(WaitPid(-1, nullptr)), ECHILD);
  });
}

TEST_P(WaitPidTest, ReportsStopsAndContinuations) {
  Run([] {
    const Child child;
    const auto after = [&](int signal, int options) {
      const auto other = Soon([&] { kill(child.pid, signal); });
      int status = 0;
      EXPECT_EQ(WaitPid(child.pid, &status, options), child.pid);
      return status;
    };
    EXPECT_TRUE(WIFSTOPPED(after(SIGSTOP, WUNTRACED)));
    EXPECT_TRUE(WIFCONTINUED(after(SIGCONT, WCONTINUED)));
    EXPECT_EQ(WTERMSIG(after(SIGKILL, WUNTRACED)), SIGKILL);
  });
}

TEST_P(WaitPidTest, AWaitThatIsCutShortCollectsNothing) {
  Run([] {
    const Child child;
    for (const pid_t which : {child.pid, -1}) {
      EXPECT_EQ(ErrorOf(WaitPid(which, nullptr, 0, kBrief)), ETIMEDOUT);
      {
        const CancelScope scope(kBrief);
        EXPECT_EQ(ErrorOf(WaitPid(which, nullptr)), ETIMEDOUT);
      }
      CancelScope scope;
      const auto signaller = Soon([self = CurrentThread()] { self.Signal(1).IgnoreError(); });
      EXPECT_EQ(ErrorOf(WaitPid(which, nullptr)), EINTR);
      const auto canceller = Soon([&] { scope.Cancel(); });
      EXPECT_EQ(ErrorOf(WaitPid(which, nullptr)), ECANCELED);
    }
    ExpectLateExit(child, child.pid);
  });
}

TEST_P(WaitPidTest, OneOfSeveralWaitersGetsTheChild) {
  Run([] {
    const Child child;
    std::vector<JoinHandle<int>> waiters(4);
    for (auto& waiter : waiters) waiter = *Spawn([&] { return ErrorOf(WaitPid(child.pid, {})); });
    Sleep(kBrief);
    child.Exit(0);
    std::multiset<int> errors;
    for (auto& waiter : waiters) errors.insert(waiter.Join());
    EXPECT_EQ(errors, (std::multiset<int>{0, ECHILD, ECHILD, ECHILD}));
  });
}

TEST(WaitPidAloneTest, WaitsForANamedChildWithoutAskingAtIntervals) {
  EXPECT_TRUE(uk::Run({.cpu_vps = 1}, [] {
                const Child child;
                EXPECT_EQ(ErrorOf(WaitPid(child.pid, nullptr, 0, 20 * kBrief)), ETIMEDOUT);
                EXPECT_EQ(Runtime::Current()->reactor_stats().cpu_vps[0].waits, 1U);
                ExpectLateExit(child, child.pid);
              }).ok());
}

TEST(WaitPidAloneTest, WorksWithNoDescriptorToSpare) {
  EXPECT_TRUE(uk::Run({.cpu_vps = 1, .reactor = Reactor::kEpoll}, [] {
                const Child child;
                const auto other = Soon([&] { child.Exit(0); });
                Yield();
                rlimit limit{};
                getrlimit(RLIMIT_NOFILE, &limit);
                // UndefinedBehaviorSanitizer needs a pipe of its own.
                const rlimit none{test::kSanitized ? limit.rlim_cur : 0, limit.rlim_max};
                setrlimit(RLIMIT_NOFILE, &none);
                const pid_t result = WaitPid(child.pid, nullptr);
                setrlimit(RLIMIT_NOFILE, &limit);
                EXPECT_EQ(result, child.pid);
              }).ok());
}

TEST(WaitPidAloneTest, WorksOnAKernelThread) {
  const Child child;
  EXPECT_EQ(ErrorOf(WaitPid(child.pid, nullptr, 0, kBrief)), ETIMEDOUT);
  EXPECT_EQ(ErrorOf(WaitPid(-1, nullptr, 0, kBrief)), ETIMEDOUT);
  {
    CancelScope scope;
    const std::jthread canceller([&] { Sleep(kBrief), scope.Cancel(); });
    EXPECT_EQ(ErrorOf(WaitPid(child.pid, nullptr)), ECANCELED);
  }
  child.Exit(0);
  EXPECT_EQ(WaitPid(child.pid, nullptr), child.pid);
}

using SignalTest = test::RuntimeTest;
UK_ON_EVERY_RUNTIME(SignalTest);

TEST_P(SignalTest, EverySetThatNamesASignalGetsIt) {
  Run([] {
    SignalSet both = SignalSet::Create({SIGUSR1, SIGUSR2}).value();
    SignalSet second = SignalSet::Create({SIGUSR2}).value();
    const auto sender = Soon([] { kill(getpid(), SIGUSR2); });
    EXPECT_EQ(both.Wait(), SIGUSR2);
    EXPECT_EQ(second.Wait(), SIGUSR2);

    for (const int signal : {SIGUSR2, SIGUSR1, SIGUSR1}) raise(signal);
    EXPECT_EQ(both.Wait(Deadline::Past()), SIGUSR1);
    EXPECT_EQ(both.Wait(), SIGUSR2);
    EXPECT_EQ(second.Wait(), SIGUSR2);
    EXPECT_EQ(ErrorOf(both.Wait(kBrief)), ETIMEDOUT);
    EXPECT_EQ(ErrorOf(second.Wait(Deadline::Past())), ETIMEDOUT);
  });
}

TEST_P(SignalTest, EachSignalReachesExactlyOneOfSeveralWaiters) {
  Run([] {
    SignalSet set = SignalSet::Create({SIGUSR1, SIGUSR2}).value();
    Channel<int> taken(8);
    std::vector<JoinHandle<>> waiters(3);
    for (JoinHandle<>& waiter : waiters) {
      waiter = *Spawn([&] {
        for (int signal = 0; (signal = set.Wait()) > 0;) static_cast<void>(taken.Send(signal));
        EXPECT_EQ(errno, ECANCELED);
      });
    }
    for (int round = 0; round < test::Scaled(500); ++round) {
      raise(SIGUSR1);
      raise(SIGUSR2);
      int first = 0, second = 0;
      EXPECT_EQ(taken.Receive(first), WaitStatus::kOk);
      EXPECT_EQ(taken.Receive(second), WaitStatus::kOk);
      EXPECT_EQ(first + second, SIGUSR1 + SIGUSR2);
    }
    for (const JoinHandle<>& waiter : waiters) waiter.Cancel();
  });
}

TEST_P(SignalTest, ACancelledWaiterLeavesTheSignal) {
  Run([] {
    SignalSet set = SignalSet::Create({SIGUSR1}).value();
    raise(SIGUSR1);
    {
      CancelScope scope;
      scope.Cancel();
      EXPECT_EQ(ErrorOf(set.Wait()), ECANCELED);
    }
    EXPECT_EQ(set.Wait(), SIGUSR1);
  });
}

TEST_P(SignalTest, AThreadsSignalInterruptsEachKindOfWait) {
  Run([] {
    auto [near, far] = Socket::Pair().value();
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    SignalSet set = SignalSet::Create({SIGUSR1}).value();
    int ends[2];
    ASSERT_EQ(pipe(ends), 0);
    char byte = 0;
    pollfd item{.fd = ends[0], .events = POLLIN};
    const std::string flood(1 << 20, 'x');
    const std::function<bool()> waits[] = {
        [&, &near = near] {
          return near.Recv({&byte, 1}) < 0;
        },
        [&, &near = near] { return near.Send(flood) < static_cast<ssize_t>(flood.size()); },
        [&] { return Read(ends[0], &byte, 1) < 0; },
        [&] { return Poll(&item, 1) < 0; },
        [&] { return !listener.Accept().ok(); },
        [&] { return set.Wait() < 0; },
    };
    for (const std::function<bool()>& is_cut_short : waits) {
      const auto signal = [self = CurrentThread()] { EXPECT_TRUE(self.Signal(SIGHUP).ok()); };
      for (const bool beforehand : {false, true}) {
        if (beforehand) signal();
        const auto other = Soon([&] { beforehand ? void() : signal(); });
        const int error = is_cut_short() ? errno : 0;
        EXPECT_EQ(error, EINTR) << &is_cut_short - waits;
        EXPECT_EQ(TakeSignal(), SIGHUP);
      }
    }
    const auto writer = Soon([&, &far = far] { far.Send("y"); });
    EXPECT_EQ(near.Recv({&byte, 1}), 1);
    for (const int end : ends) Close(end);
  });
}

std::atomic<int> handled{0};

TEST(SignalSetTest, TheEarlierActionIsBackAfterTheLastSetAndInAChild) {
  signal(SIGUSR1, [](int) { ++handled; });
  handled = 0;
  {
    SignalSet set = SignalSet::Create({SIGUSR1}).value();
    EXPECT_TRUE(SignalSet::Create({SIGUSR1}).ok());
    const pid_t child = fork();
    if (child == 0) _exit(raise(SIGUSR1) == 0 && handled == 1 && set.Wait() < 0 ? errno : 0);
    int status = 0;
    EXPECT_EQ(WaitPid(child, &status), child);
    EXPECT_EQ(WEXITSTATUS(status), EBADF);
    EXPECT_EQ(ErrorOf(set.Wait(Deadline::Past())), ETIMEDOUT);
    raise(SIGUSR1);
    EXPECT_EQ(handled, 0);
  }
  raise(SIGUSR1);
  EXPECT_EQ(handled, 1);
  signal(SIGUSR1, SIG_DFL);
}

TEST(SignalSetTest, AnActionThatWasSetMeanwhileStays) {
  {
    const SignalSet set = SignalSet::Create({SIGUSR1}).value();
    signal(SIGUSR1, SIG_IGN);
  }
  EXPECT_EQ(signal(SIGUSR1, SIG_DFL), SIG_IGN);
}

TEST(SignalSetTest, SetsComeAndGoWhileAKernelThreadWaitsAndSignalsArrive) {
  SignalSet lasting = SignalSet::Create({SIGUSR1}).value();
  std::atomic<bool> done{false};
  const std::jthread churn([&] {
    while (!done) EXPECT_TRUE(SignalSet::Create({SIGUSR1}).ok());
  });
  const pthread_t waiter = pthread_self();
  for (int i = 0; i < test::Scaled(500); ++i) {
    const std::jthread sender([&] { pthread_kill(waiter, SIGUSR1); });
    EXPECT_EQ(lasting.Wait(), SIGUSR1);
  }
  done = true;
}

TEST(SignalSetTest, RefusesWhatCannotWork) {
  EXPECT_TRUE(absl::IsInvalidArgument(SignalSet::Create({}).status()));
  for (const int signal : {-1, 0, SIGKILL, SIGSTOP, SIGSEGV, 32, 65}) {
    EXPECT_EQ(
        SignalSet::Create({SIGUSR1, signal}).status(),
        absl::InvalidArgumentError("a thread cannot wait for signal " + std::to_string(signal)));
  }
  std::vector<SignalSet> sets;
  while (sets.size() < 64) sets.push_back(SignalSet::Create({SIGUSR1}).value());
  EXPECT_TRUE(absl::IsResourceExhausted(SignalSet::Create({SIGUSR1}).status()));
  const SignalSet moved = std::move(sets[0]);
  EXPECT_EQ(ErrorOf(sets[0].Wait()), EBADF);
}

}  // namespace
}  // namespace uk
