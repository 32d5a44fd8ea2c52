#include "uk/syscalls/signals.h"

#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/thread.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/process.h"
#include "uk/syscalls/socket.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

using SignalTest = RuntimeTest;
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
    for (int round = 0; round < Scaled(500); ++round) {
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

TEST_P(SignalTest, TwoSignalsThatComeTogetherWakeTwoWaiters) {
  Run([] {
    SignalSet set = SignalSet::Create({SIGUSR1, SIGUSR2}).value();
    const auto wait = [&] { return set.Wait(); };
    JoinHandle<long> waiters[] = {Begin(wait), Begin(wait)};
    raise(SIGUSR1);
    raise(SIGUSR2);
    // A wait with a deadline of its own would find the signal at that time, and hide a lost
    // wake-up.
    for (const JoinHandle<long>& waiter : waiters) {
      EXPECT_EQ(waiter.Wait(kPatience), WaitStatus::kOk);
      waiter.Cancel();
    }
    EXPECT_EQ(waiters[0].Join() + waiters[1].Join(), SIGUSR1 + SIGUSR2);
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
  for (int i = 0; i < Scaled(500); ++i) {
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
}  // namespace uk::test
