// What every back end must do.

#include "uk/reactor/internal/backends/backend.h"

#include <pthread.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <functional>
#include <random>
#include <thread>

#include "uk/reactor/testing/backend_fixture.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"

namespace uk::test {
namespace {

using enum BackendKind;

using BackendTest = BackendFixture;
UK_ON_BACKENDS(BackendTest, kIoUring, kEpoll, kPoll, kSharedEpoll, kSharedPoll);

// The oracle: poll(2) itself.
int PollNow(int fd, std::uint32_t events) {
  pollfd item{.fd = fd, .events = static_cast<short>(events)};
  EXPECT_GE(poll(&item, 1, 0), 0);
  return item.revents;
}

struct State {
  const char* name;
  FdPair (*make)();
  void (*prepare)(FdPair&);
};

constexpr State kStates[] = {
    {"idle socket", FdPair::Sockets, [](FdPair&) {}},
    {"socket with data", FdPair::Sockets, [](FdPair& fds) { fds.Feed(); }},
    {"full socket", FdPair::Sockets, [](FdPair& fds) { fds.Fill(); }},
    {"half-closed socket", FdPair::Sockets, [](FdPair& fds) { shutdown(fds.far, SHUT_WR); }},
    {"socket without a peer", FdPair::Sockets, [](FdPair& fds) { fds.CloseFar(); }},
    {"reset socket", FdPair::Sockets,
     [](FdPair& fds) {
       fds.Fill();
       fds.CloseFar();
     }},
    {"empty pipe", FdPair::Pipe, [](FdPair&) {}},
    {"pipe with data", FdPair::Pipe, [](FdPair& fds) { fds.Feed(); }},
    {"pipe without a writer", FdPair::Pipe, [](FdPair& fds) { fds.CloseFar(); }},
    {"pipe without a reader", FdPair::Pipe,
     [](FdPair& fds) {
       std::swap(fds.near, fds.far);
       fds.CloseFar();
     }},
    {"regular file", FdPair::File, [](FdPair&) {}},
};

TEST_P(BackendTest, APollReportsWhatTheSystemCallDoes) {
  std::uint32_t epoch = 0;
  for (const State& state : kStates) {
    for (const std::uint32_t events : {POLLIN, POLLOUT, POLLIN | POLLOUT, POLLIN | POLLRDHUP}) {
      for (const bool owned : {false, true}) {
        SCOPED_TRACE(testing::Message() << state.name << ", " << events << ", " << owned);
        FdPair fds = state.make();
        state.prepare(fds);
        IoRequest request{.fd = fds.near, .epoch = owned ? ++epoch : 0, .flags = events};
        Start(request);
        if (const int expected = PollNow(fds.near, events); expected != 0) {
          EXPECT_EQ(EventsOf(request), expected);
        } else {
          ASSERT_TRUE(StaysPending(request));
          EXPECT_EQ(Cancel(request), -ECANCELED);
        }
      }
    }
  }
}

TEST_P(BackendTest, AReaderAndAWriterOfOneSocketFinishApart) {
  for (const std::uint32_t epoch : {0, 1}) {
    const FdPair fds = FdPair::Sockets();
    fds.Fill();
    IoRequest reader{.fd = fds.near, .epoch = epoch, .flags = POLLIN};
    IoRequest writer{.fd = fds.near, .epoch = epoch, .flags = POLLOUT};
    Start(reader);
    Start(writer);
    ASSERT_TRUE(StaysPending(reader));
    fds.Feed();
    EXPECT_EQ(EventsOf(reader), POLLIN);
    ASSERT_TRUE(StaysPending(writer));
    EXPECT_TRUE(Sleeps()) << "the unread byte is of interest to nobody";
    fds.MakeRoom();
    EXPECT_EQ(EventsOf(writer), POLLOUT);
  }
}

TEST_P(BackendTest, CancelEndsOneRequestAndAnEventEndsAllTheOthers) {
  const FdPair fds = FdPair::Pipe();
  std::array<IoRequest, 4> requests;
  for (IoRequest& request : requests) Start(request = {.fd = fds.near, .flags = POLLIN});
  backend->Cancel(requests[2]);
  EXPECT_EQ(Cancel(requests[0]), -ECANCELED);
  EXPECT_EQ(requests[2].result, -ECANCELED);
  ASSERT_TRUE(StaysPending(requests[1]));
  EXPECT_EQ(finished, (std::vector<const IoRequest*>{&requests[2], &requests[0]}));

  fds.Feed();
  EXPECT_EQ(EventsOf(requests[1]), POLLIN);
  EXPECT_EQ(EventsOf(requests[3]), POLLIN);
  Round(Deadline::Past());
  EXPECT_EQ(finished.size(), 4U);
}

TEST_P(BackendTest, ManyMoreRequestsThanTheRingHoldsFinishOnceEach) {
  std::vector<FdPair> pipes;
  std::vector<IoRequest> requests(25 * kRingEntries);
  for (IoRequest& request : requests) {
    Start(request = {.fd = pipes.emplace_back(FdPair::Pipe()).near, .flags = POLLIN});
  }
  for (const FdPair& pipe : pipes) pipe.Feed();
  for (const IoRequest& request : requests) {
    EXPECT_EQ(EventsOf(request), POLLIN);
    EXPECT_EQ(std::ranges::count(finished, &request), 1);
  }
}

TEST_P(BackendTest, RandomPollsFinishExactlyWhenTheSystemCallSaysSo) {
  std::mt19937 random(1);
  const FdPair sockets[] = {FdPair::Sockets(), FdPair::Sockets(), FdPair::Sockets()};
  std::array<IoRequest, 9> requests;
  for (int step = 0; step < 1000; ++step) {
    const std::uint32_t index = random() % std::size(sockets);
    const FdPair& fds = sockets[index];
    const std::uint32_t events = random() % 2 == 0 ? POLLIN : POLLOUT;
    IoRequest& chosen = requests[random() % requests.size()];
    if (const auto action = random() % 4; action == 0) {
      events == POLLIN ? fds.Feed() : fds.MakeRoom();
    } else if (action == 1) {
      events == POLLIN ? static_cast<void>(fds.Empty()) : fds.Fill();
    } else if (chosen.pending) {
      ASSERT_EQ(Cancel(chosen), -ECANCELED) << step;
    } else if (PollNow(fds.near, events) == 0) {  // The first socket has no owner.
      Start(chosen = {.attempted = true, .fd = fds.near, .epoch = index, .flags = events});
    }
    std::vector<const IoRequest*> due;
    for (const IoRequest& request : requests) {
      if (request.pending && PollNow(request.fd, request.flags) != 0) due.push_back(&request);
    }
    finished.clear();
    for (const IoRequest* request : due) ResultOf(*request);
    Round(Deadline::Past());
    ASSERT_TRUE(std::ranges::is_permutation(finished, due)) << step;
  }
}

TEST_P(BackendTest, ANumberThatIsUsedAgainStandsForItsNewFile) {
  std::uint32_t epoch = 0;
  for (const bool owned : {false, true}) {
    FdPair old = FdPair::Sockets();
    const FdPair fresh = FdPair::Sockets();
    IoRequest request{.fd = old.near, .epoch = owned ? ++epoch : 0, .flags = POLLIN};
    Start(request);
    old.Feed();
    EXPECT_EQ(EventsOf(request), POLLIN);

    const FdPair keeps_old_open(dup(old.near), -1);
    ASSERT_EQ(dup2(fresh.near, old.near), old.near);
    Start(request = {.fd = old.near, .epoch = owned ? ++epoch : 0, .flags = POLLIN});
    old.Feed();
    ASSERT_TRUE(StaysPending(request));
    fresh.Feed();
    EXPECT_EQ(EventsOf(request), POLLIN);
  }
}

TEST_P(BackendTest, APollOfAClosedDescriptorEnds) {
  const int expected = IsRing() ? -EBADF : IsEpoll() ? -ENOMEM : POLLNVAL;
  EXPECT_EQ(Perform({.fd = ClosedNumber(), .flags = POLLIN}), expected);
}

TEST_P(BackendTest, AWaitSleepsUntilItsTimeoutAndLeavesItUnchanged) {
  const FdPair fds = FdPair::Pipe();
  IoRequest request{.fd = fds.near, .flags = POLLIN};
  Start(request);
  EXPECT_TRUE(Sleeps());
  timespec timeout{.tv_nsec = 1000};
  backend->Prepare();
  backend->Wait(&timeout);
  backend->Collect();
  EXPECT_EQ(timeout.tv_nsec, 1000);
  ASSERT_TRUE(request.pending);
  EXPECT_EQ(Cancel(request), -ECANCELED);
}

TEST_P(BackendTest, AnInterruptEndsTheNextWaitAndIsThenSpent) {
  const Deadline patience = kPatience;
  for (int i = 0; i < 3; ++i) {
    backend->Interrupt();
    backend->Interrupt();
    Round(patience);
    ASSERT_FALSE(patience.HasPassed());
    EXPECT_TRUE(Sleeps());
  }
  EXPECT_TRUE(finished.empty());
}

TEST_P(BackendTest, NoInterruptFromAnotherKernelThreadIsLost) {
  constexpr int kTimes = 100;
  std::atomic<int> sent{0};
  std::atomic<int> seen{0};
  const std::jthread other([&] {
    for (int i = 0; i < kTimes; ++i) {
      ++sent;
      backend->Interrupt();
      seen.wait(i);
    }
  });
  const Deadline patience = kPatience;
  while (seen < kTimes) {
    while (sent == seen) Round(patience);
    ++seen;
    seen.notify_one();
  }
  EXPECT_FALSE(patience.HasPassed());
}

TEST_P(BackendTest, ASignalEndsAWaitAndNoRequest) {
  struct sigaction action {};
  action.sa_handler = [](int) {};
  ASSERT_EQ(sigaction(SIGUSR1, &action, nullptr), 0);
  const FdPair fds = FdPair::Pipe();
  IoRequest request{.fd = fds.near, .flags = POLLIN};
  Start(request);
  {
    const std::jthread other([waiter = pthread_self()](const std::stop_token& stop) {
      for (; !stop.stop_requested(); usleep(200)) pthread_kill(waiter, SIGUSR1);
    });
    for (int i = 0; i < 3; ++i) Round(Deadline::Never());
  }
  ASSERT_TRUE(request.pending);
  fds.Feed();
  EXPECT_EQ(EventsOf(request), POLLIN);
}

TEST_P(BackendTest, ARefusedSetUpNamesTheCallAndLeavesNoDescriptor) {
  std::vector<std::pair<long, std::string>> calls = {{SYS_eventfd2, "eventfd"}};
  if (IsRing()) calls.emplace_back(SYS_io_uring_enter, "io_uring_enter");
  if (IsEpoll()) calls.emplace_back(SYS_epoll_create1, "epoll_create1");
  if (IsEpoll()) calls.emplace_back(SYS_epoll_ctl, "epoll_ctl");
  const int descriptors = CountDescriptors();
  for (const auto& refused : calls) {
    const SyscallHook hook(
        [&](const SystemCall& call) { return call.number == refused.first ? -EPERM : call.Run(); });
    EXPECT_EQ(Make().status(),
              absl::PermissionDeniedError(refused.second + ": Operation not permitted"));
    EXPECT_EQ(CountDescriptors(), descriptors);
  }
}

using ReadinessBackendTest = BackendFixture;
UK_ON_BACKENDS(ReadinessBackendTest, kEpoll, kPoll, kSharedEpoll, kSharedPoll);

TEST_P(ReadinessBackendTest, ADescriptorThatTheKernelWillNotWatchFailsAllItsRequests) {
  const FdPair fds = FdPair::Pipe();
  IoRequest first{.fd = fds.near, .flags = POLLIN};
  Start(first);
  {
    const SyscallHook hook([](const SystemCall& call) {
      return call.number == SYS_epoll_ctl || call.number == SYS_ppoll ? -ENOMEM : call.Run();
    });
    EXPECT_EQ(Perform({.fd = fds.near, .epoch = 1, .flags = POLLIN}), -ENOMEM);
    EXPECT_EQ(ResultOf(first), -ENOMEM);
  }
  fds.Feed();
  IoRequest later{.fd = fds.near, .epoch = 1, .flags = POLLIN};
  Start(later);
  EXPECT_EQ(EventsOf(later), POLLIN);
}

class SharedBackendTest : public BackendFixture {
 protected:
  // One round, in which `action` comes after Prepare, as it may from another kernel thread.
  void RoundWith(const std::function<void()>& action) {
    const Deadline patience = kPatience;
    backend->Prepare();
    action();
    backend->Wait(internal::KernelTimeout(patience).get());
    backend->Collect();
    EXPECT_FALSE(patience.HasPassed());
  }
};
UK_ON_BACKENDS(SharedBackendTest, kSharedEpoll, kSharedPoll);

TEST_P(SharedBackendTest, AWaitDoesNotSleepThroughARequestThatStartsDuringIt) {
  const FdPair fds = FdPair::Pipe();
  fds.Feed();
  IoRequest request{.fd = fds.near, .flags = POLLIN};
  RoundWith([&] { Start(request); });
  EXPECT_EQ(ResultOf(request), POLLIN);
}

TEST_P(SharedBackendTest, AnEventBetweenAnAttemptAndItsStartIsNotLost) {
  const FdPair fds = FdPair::Pipe();
  for (int i = 0; i < 2; ++i) {
    fds.Empty();
    fds.Feed();
    Round(Deadline::Past());
    EXPECT_EQ(Perform({.attempted = true, .fd = fds.near, .epoch = 1, .flags = POLLIN}), POLLIN);
  }
}

using SharedPollBackendTest = SharedBackendTest;
UK_ON_BACKENDS(SharedPollBackendTest, kSharedPoll);

// poll(2) keeps its files open, so a peer would not see them closed.
TEST_P(SharedPollBackendTest, CancelEndsAWaitThatHoldsTheDescriptor) {
  const FdPair fds = FdPair::Pipe();
  IoRequest request{.fd = fds.near, .flags = POLLIN};
  Start(request);
  RoundWith([&] { EXPECT_EQ(Cancel(request), -ECANCELED); });
}

}  // namespace
}  // namespace uk::test
