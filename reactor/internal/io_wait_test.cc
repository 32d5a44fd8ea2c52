// AwaitIo and the resting poll, and through them each cpu_vp's poller.

#include "uk/reactor/internal/io_wait.h"

#include <array>
#include <new>
#include <thread>

#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/testing/fd_pair.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/rest.h"
#include "uk/sched/testing/helpers.h"

namespace uk::test {
namespace {

using internal::IoRequest;
using internal::kIoVp;
using internal::kNetVp;

constexpr std::atomic<bool> kOpen{false};
constexpr absl::Duration kMoment = absl::Milliseconds(1);

WaitStatus Await(IoRequest& request, Deadline deadline = kPatience,
                 const std::atomic<bool>& closed = kOpen) {
  return internal::AwaitIo({&request, 1}, kNetVp, {.deadline = deadline}, closed);
}

// Starts a thread, and returns once it is waiting for I/O.
template <typename Function>
auto SpawnWaiter(const ThreadOptions& options, Function function) {
  const std::uint64_t before = AllIoWaits();
  auto thread = Spawn(options, std::move(function)).value();
  while (AllIoWaits() == before) Sleep(absl::Microseconds(50));
  return thread;
}

class AwaitIoTest : public RuntimeTest {
 protected:
  // A thread that stays waits in the back end, and one that may migrate waits in the watch set.
  void RunForBothKinds(const std::function<void(const ThreadOptions&)>& body) {
    for (const bool migrate : {false, true}) {
      Run([&] {
        SCOPED_TRACE(migrate ? "migrating" : "staying");
        body({.cpu_vp = LastCpuVp(), .migrate = migrate});
      });
    }
  }
};
UK_ON_EVERY_RUNTIME(AwaitIoTest);

TEST_P(AwaitIoTest, TheFirstRequestToFinishEndsTheWaitAndTheOthersAreCancelled) {
  RunForBothKinds([](const ThreadOptions& kind) {
    const FdPair pipes[] = {FdPair::Pipe(), FdPair::Pipe(), FdPair::Pipe()};
    std::array<IoRequest, 3> requests;
    for (int i = 0; i < 3; ++i) requests[i] = {.fd = pipes[i].near, .flags = POLLIN};
    auto waiter = SpawnWaiter(
        kind, [&] { return internal::AwaitIo(requests, kNetVp, {.deadline = kPatience}, kOpen); });
    pipes[1].Feed();
    EXPECT_EQ(waiter.Join(), WaitStatus::kOk);
    EXPECT_EQ(requests[0].result, -ECANCELED);
    EXPECT_EQ(requests[1].result & ~POLLRDNORM, POLLIN);
    EXPECT_EQ(requests[2].result, -ECANCELED);
    for (const IoRequest& request : requests) EXPECT_FALSE(request.pending);
  });
}

TEST_P(AwaitIoTest, ADeadlineACancellationASignalOrACloseEndsTheWait) {
  RunForBothKinds([](const ThreadOptions& kind) {
    const FdPair fds = FdPair::Sockets();
    for (const WaitStatus cause : {WaitStatus::kTimedOut, WaitStatus::kCancelled,
                                   WaitStatus::kInterrupted, WaitStatus::kClosed}) {
      IoRequest request{.fd = fds.near, .flags = POLLIN};
      const Deadline deadline = cause == WaitStatus::kTimedOut ? kMoment : kPatience;
      std::atomic<bool> closed{false};
      std::atomic<internal::Parker*> parker{nullptr};
      std::atomic<bool> may_end{false};
      auto waiter = SpawnWaiter(kind, [&] {
        parker = &internal::Parker::Current();
        const WaitStatus status = Await(request, deadline, closed);
        YieldUntil([&] { return may_end.load(); });
        return status;
      });
      if (cause == WaitStatus::kCancelled) waiter.Cancel();
      if (cause == WaitStatus::kInterrupted) parker.load()->Interrupt();
      if (cause == WaitStatus::kClosed) {
        closed = true;
        if (parker.load()->ClaimIfInterruptible(cause)) parker.load()->Unpark();
      }
      may_end = true;
      EXPECT_EQ(waiter.Join(), cause);
      EXPECT_EQ(deadline.HasPassed(), cause == WaitStatus::kTimedOut);
      EXPECT_EQ(request.result, -ECANCELED);
    }
  });
}

TEST_P(AwaitIoTest, ACloseThatCameBeforeTheWaitEndsIt) {
  RunForBothKinds([](const ThreadOptions& kind) {
    const FdPair fds = FdPair::Sockets();
    const std::atomic<bool> closed{true};
    Spawn(kind, [&] {
      IoRequest request{.fd = fds.near, .flags = POLLIN};
      EXPECT_EQ(Await(request, kPatience, closed), WaitStatus::kClosed);
      EXPECT_EQ(request.result, -ECANCELED);
      EXPECT_EQ(internal::AwaitIo({}, kNetVp, {.deadline = kPatience}, closed),
                WaitStatus::kClosed);
      EXPECT_EQ(internal::AwaitIo({}, kNetVp, {.deadline = kMoment}, kOpen), WaitStatus::kTimedOut);
    })->Join();
  });
}

TEST_P(AwaitIoTest, ABusyCpuVpStillServesItsWaiters) {
  RunForBothKinds([](const ThreadOptions& kind) {
    const FdPair fds = FdPair::Sockets();
    IoRequest request{.fd = fds.near, .flags = POLLIN};
    std::atomic<bool> done{false};
    auto waiter = SpawnWaiter(kind, [&] {
      const WaitStatus status = Await(request);
      done = true;
      return status;
    });
    OnLastCpuVp([&] {
      fds.Feed();
      YieldUntil([&] { return done.load(); });
    });
    EXPECT_EQ(waiter.Join(), WaitStatus::kOk);
  });
}

// The cpu_vp has to sleep on its back end and on its watch set at once.
TEST_P(AwaitIoTest, AnIdleCpuVpServesBothKindsOfWaiterTogether) {
  Run([] {
    const FdPair pipes[] = {FdPair::Pipe(), FdPair::Pipe()};
    const auto spawn = [&](int index) {
      return SpawnWaiter({.cpu_vp = 0, .migrate = index == 1}, [&, index] {
        const Deadline patience = kPatience;
        do {  // An event may be out of date.
          IoRequest request{.fd = pipes[index].near, .flags = POLLIN};
          ASSERT_EQ(Await(request, patience), WaitStatus::kOk);
          ASSERT_FALSE(patience.HasPassed());
        } while (pipes[index].Empty() == 0);
      });
    };
    JoinHandle<> waiters[] = {spawn(0), spawn(1)};
    for (const int index : {1, 1, 0, 1, 0}) {
      const std::jthread feeder([&] {
        Sleep(kMoment);
        pipes[index].Feed();
      });
      waiters[index].Join();
      waiters[index] = spawn(index);
    }
    for (const FdPair& pipe : pipes) pipe.Feed();
  });
}

TEST_P(AwaitIoTest, AWriterGoesOnWaitingWhenItsPeerHalfCloses) {
  RunForBothKinds([](const ThreadOptions& kind) {
    const FdPair fds = FdPair::Sockets();
    fds.Fill();
    shutdown(fds.far, SHUT_WR);
    IoRequest request{.fd = fds.near, .flags = POLLOUT};
    EXPECT_EQ(Spawn(kind, [&] { return Await(request, 5 * kMoment); })->Join(),
              WaitStatus::kTimedOut);
    auto waiter = SpawnWaiter(kind, [&] { return Await(request); });
    fds.MakeRoom();
    EXPECT_EQ(waiter.Join(), WaitStatus::kOk);
    EXPECT_GT(request.result, 0);
    EXPECT_EQ(request.result & POLLOUT, POLLOUT);
  });
}

TEST_P(AwaitIoTest, TheRingRunsOperationsUnlessAReactiveVpHasTheirKind) {
  options.io_vps = 1;
  Run([] {
    EXPECT_FALSE(internal::RingServes(kIoVp));
    ASSERT_EQ(internal::RingServes(kNetVp),
              GetParam().reactor == Reactor::kIoUring && !GetParam().dedicated);
    if (!internal::RingServes(kNetVp)) return;
    const FdPair fds = FdPair::Sockets();
    char byte = 0;
    const auto receive = [&](int fd, Deadline deadline) {
      return internal::RunInRing(
          {.op = IoRequest::Op::kRecv, .fd = fd, .address = &byte, .length = 1}, kNetVp,
          {.interruptible = false, .deadline = deadline});
    };
    EXPECT_EQ(receive(fds.near, kMoment), -EAGAIN);
    EXPECT_EQ(receive(ClosedNumber(), kPatience), -EBADF);
    fds.Feed();
    EXPECT_EQ(receive(fds.near, kPatience), 1);
    EXPECT_EQ(byte, 'a');
  });
}

TEST(AwaitIoWithoutReactorTest, AKernelThreadAndAPlainSchedulerBorrowANetVpWhileTheyWait) {
  const FdPair fds = FdPair::Sockets();
  const int descriptors = CountDescriptors();
  const auto wait = [&] {
    EXPECT_FALSE(internal::RingServes(kNetVp));
    IoRequest request{.fd = fds.near, .flags = POLLIN};
    EXPECT_EQ(Await(request, kMoment), WaitStatus::kTimedOut);
    fds.Feed();
    EXPECT_EQ(Await(request), WaitStatus::kOk);
    EXPECT_EQ(request.result, POLLIN);
    fds.Empty();
    EXPECT_EQ(CountDescriptors(), descriptors);
  };
  wait();
  RunOn({.cpu_vps = 1}, wait);
}

TEST(AwaitIoWithoutReactorTest, ARequestFailsIfNoNetVpCanStart) {
  const FdPair fds = FdPair::Sockets();
  const SyscallHook hook(
      [](const SystemCall& call) { return call.number == SYS_eventfd2 ? -EMFILE : call.Run(); });
  IoRequest request{.fd = fds.near, .flags = POLLIN};
  EXPECT_EQ(Await(request), WaitStatus::kOk);
  EXPECT_EQ(request.result, -ENOMEM);
}

// The least that makes a rest of a RestingPoll. It ends with kClosed if the poll is refused.
class PollRest final : public internal::RestWatch {
 public:
  static Rest On(int fd, Deadline deadline) {
    static_assert(sizeof(PollRest) <= kMaxSize);
    return Rest(
        {.deadline = deadline,
         .make_watch = [](void* storage, const internal::RestRequest& request) -> RestWatch* {
           return new (storage) PollRest(request.fd);
         },
         .fd = fd});
  }

  bool Start() override { return poll_.Start(); }
  bool FailedLate() const override { return poll_.FailedLate(); }
  WaitStatus Await(const internal::Wait& /*wait*/) override { return WaitStatus::kClosed; }
  bool IsReady() const override { return internal::EventsNow(poll_.watch.fd, POLLIN) != 0; }

 private:
  explicit PollRest(int fd)
      : poll_({.parker = &internal::Parker::Current(), .fd = fd, .events = POLLIN}) {}

  internal::RestingPoll poll_;
};

// A thread's function that rests once, and returns how that ended. A rest that reaches its deadline
// looks at the descriptor once more, so a default deadline would hide a lost wake-up.
auto RestOnce(int fd, Deadline deadline = Deadline::Never()) {
  return [fd, deadline, rested = false](WaitStatus status) mutable -> Turn<WaitStatus> {
    if (std::exchange(rested, true)) return status;
    return PollRest::On(fd, deadline);
  };
}

using RestingPollTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(RestingPollTest);

TEST_P(RestingPollTest, ADeadlineACancellationOrDataEndsTheRest) {
  Run([] {
    const FdPair fds = FdPair::Sockets();
    EXPECT_EQ(Spawn(RestOnce(fds.near, kMoment))->Join(), WaitStatus::kTimedOut);
    auto thread = SpawnWaiter({}, RestOnce(fds.near));
    thread.Cancel();
    EXPECT_EQ(thread.Join(), WaitStatus::kCancelled);
    thread = SpawnWaiter({}, RestOnce(fds.near));
    fds.Feed();
    EXPECT_EQ(thread.Join(), WaitStatus::kOk);
    EXPECT_EQ(Spawn(RestOnce(fds.near))->Join(), WaitStatus::kOk);
  });
}

TEST_P(RestingPollTest, ACrowdLargerThanOnePollIsWokenWhole) {
  Run([] {
    const FdPair fds = FdPair::Pipe();
    std::vector<FdPair> duplicates;
    std::vector<JoinHandle<WaitStatus>> threads;
    constexpr unsigned kCrowd = 300;
    for (unsigned i = 0; i < kCrowd; ++i) {
      const int fd = duplicates.emplace_back(dup(fds.near), -1).near;
      threads.push_back(Spawn({.cpu_vp = 0}, RestOnce(fd)).value());
    }
    YieldUntil([] { return AllIoWaits() == kCrowd; });
    fds.Feed();
    for (auto& thread : threads) EXPECT_EQ(thread.Join(), WaitStatus::kOk);
  });
}

TEST_P(RestingPollTest, AClosedDescriptorIsRefusedOrCountsAsAnEvent) {
  Run([] {
    const bool polls = GetParam().reactor == Reactor::kPoll;
    EXPECT_EQ(internal::RestingPoll::RefusesClosed(), !polls && !GetParam().dedicated);
    EXPECT_EQ(Spawn(RestOnce(ClosedNumber()))->Join(),
              polls ? WaitStatus::kOk : WaitStatus::kClosed);
  });
}

TEST(RestingPollOnNetVpTest, APollThatFailsAfterItsStartSaysSo) {
  const FdPair fds = FdPair::Pipe();
  const SyscallHook hook([](const SystemCall& call) {
    return call.number == SYS_ppoll && call.arguments[1] > 1 ? -ENOMEM : call.Run();
  });
  const auto runtime = Runtime::Start({.cpu_vps = 1, .reactor = Reactor::kPoll, .net_vps = 1});
  EXPECT_EQ(runtime.value()->Spawn(RestOnce(fds.near))->Join(), WaitStatus::kClosed);
}

TEST(RestingPollOnNetVpTest, APlainSchedulerBorrowsOne) {
  const FdPair fds = FdPair::Pipe();
  const auto scheduler = Scheduler::Start({.cpu_vps = 1}).value();
  EXPECT_EQ(scheduler->Spawn(RestOnce(fds.near, kMoment))->Join(), WaitStatus::kTimedOut);
  fds.Feed();
  EXPECT_EQ(scheduler->Spawn(RestOnce(fds.near))->Join(), WaitStatus::kOk);
}

}  // namespace
}  // namespace uk::test
