// The kernel threads that make blocking calls, and the signal that ends those.

#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/thread_dump.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/shorthand.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

void ExpectAWriteToTimeOut() {
  const Ends ends = Swapped(FifoEnds());
  Fill(ends.near);
  EXPECT_EQ(OrError(Write(ends.near, "a", 1, kBrief)), -ETIMEDOUT);
}

TEST(StandInTest, TheApplicationsHandlerGetsOnlyItsOwnSignals) {
  static std::atomic<int> calls;
  calls = 0;
  std::signal(SIGURG, [](int) { ++calls; });
  EXPECT_EQ(uk::Run({.cpu_vps = 2},
                    [] {
                      ExpectAWriteToTimeOut();
                      EXPECT_NE(DumpThreads(), "");
                      ExpectAWriteToTimeOut();
                    }),
            absl::OkStatus());
  EXPECT_EQ(calls, 0);
  std::raise(SIGURG);
  EXPECT_EQ(calls, 1);
  std::signal(SIGURG, SIG_DFL);
}

TEST(StandInTest, ACallEndsThoughTheApplicationIgnoresAndBlocksTheSignal) {
  std::signal(SIGURG, SIG_IGN);
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  ExpectAWriteToTimeOut();
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  std::signal(SIGURG, SIG_DFL);
}

TEST(StandInTest, TheApplicationsHandlerKeepsItsMaskAndStillInterruptsCalls) {
  static sigset_t in_handler;
  struct sigaction action {};
  action.sa_handler = [](int) { pthread_sigmask(SIG_BLOCK, nullptr, &in_handler); };
  sigaddset(&action.sa_mask, SIGUSR1);
  ASSERT_EQ(sigaction(SIGURG, &action, nullptr), 0);
  ExpectAWriteToTimeOut();
  std::raise(SIGURG);
  EXPECT_TRUE(sigismember(&in_handler, SIGURG) && sigismember(&in_handler, SIGUSR1));
  EXPECT_FALSE(sigismember(&in_handler, SIGTERM)) << "a longjmp would leave it blocked";
  ASSERT_EQ(sigaction(SIGURG, nullptr, &action), 0);
  EXPECT_EQ(action.sa_flags & SA_RESTART, 0);
  std::signal(SIGURG, SIG_DFL);
}

TEST(StandInTest, AHandlerMayCallTheOneThatItReplaced) {
  static std::atomic<int> first_calls;
  static std::atomic<int> second_calls;
  static struct sigaction replaced;
  first_calls = second_calls = 0;
  std::signal(SIGURG, [](int) { ++first_calls; });
  ExpectAWriteToTimeOut();
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO;
  action.sa_sigaction = [](int signal, siginfo_t* info, void* ucontext) {
    if (++second_calls < 5) replaced.sa_sigaction(signal, info, ucontext);
  };
  ASSERT_EQ(sigaction(SIGURG, &action, &replaced), 0);
  ExpectAWriteToTimeOut();
  std::raise(SIGURG);
  EXPECT_EQ(first_calls, 1);
  EXPECT_EQ(second_calls, 1);
  std::signal(SIGURG, SIG_DFL);
}

TEST(StandInTest, ACpuVpReusesOneAndEndsIt) {
  const auto main = [] {
    const Ends ends = FifoEnds();
    const int before = CountKernelThreads();
    for (int i = 0; i < 20; ++i) EXPECT_EQ(Write(ends.far, "a", 1), 1);
    EXPECT_LE(CountKernelThreads(), before + 1);
  };
  ASSERT_EQ(uk::Run({.cpu_vps = 1}, [] {}), absl::OkStatus());  // A sanitizer starts its own.
  const int before = CountKernelThreads();
  for (int i = 0; i < 3; ++i) EXPECT_EQ(uk::Run({.cpu_vps = 1}, main), absl::OkStatus());
  // The kernel lists a thread for a moment after it has been joined.
  for (const Deadline patience = kPatience; CountKernelThreads() > before; usleep(100)) {
    ASSERT_FALSE(patience.HasPassed());
  }
}

TEST(StandInTest, AForkedChildDoesNotWaitForItsParentsAtExit) {
  if (kSanitized) GTEST_SKIP() << "a sanitizer reports the parent's threads at exit";
  const auto main = [] {
    const Ends ends = FifoEnds();
    EXPECT_EQ(Write(ends.far, "a", 1), 1);
    std::fflush(nullptr);
    const pid_t child = fork();
    if (child == 0) std::exit(7);
    int status = 0;
    EXPECT_EQ(waitpid(child, &status, 0), child);
    EXPECT_EQ(status, 7 << 8);
  };
  EXPECT_EQ(uk::Run({.cpu_vps = 1}, main), absl::OkStatus());
}

}  // namespace
}  // namespace uk::test
