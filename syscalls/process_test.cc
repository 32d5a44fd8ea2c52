#include "uk/syscalls/process.h"

#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <set>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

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

using WaitPidTest = RuntimeTest;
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
                auto waiter = Begin([&] { return WaitPid(child.pid, nullptr); });
                Sleep(20 * kBrief);
                EXPECT_EQ(Runtime::Current()->reactor_stats().cpu_vps[0].waits, 1U);
                child.Exit(0);
                EXPECT_EQ(waiter.Join(), child.pid);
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
                const rlimit none{kSanitized ? limit.rlim_cur : 0, limit.rlim_max};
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

}  // namespace
}  // namespace uk::test
