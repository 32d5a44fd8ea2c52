// How waits for I/O end: by data, a deadline, cancellation or a signal.

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/thread.h"
#include "uk/sync/event.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/interrupter.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {
namespace {

using WaitTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(WaitTest);

constexpr absl::Duration kMoment = absl::Microseconds(200);

void ExpectNothingLost(const StuckCall& stuck, Ends& ends) {
  if (!stuck.release) return;
  EXPECT_TRUE(stuck.release(ends)) << stuck.name;
  EXPECT_EQ(stuck.call(ends, {}), 1) << stuck.name;
}

void CheckDeadlines() {
  for (const StuckCall& stuck : StuckCalls()) {
    Ends ends = stuck.make();
    EXPECT_EQ(stuck.call(ends, Deadline::Past()), -ETIMEDOUT) << stuck.name;
    Deadline deadline = kMoment;
    EXPECT_EQ(stuck.call(ends, deadline), -ETIMEDOUT) << stuck.name;
    EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    {
      const CancelScope scope(deadline = kMoment);
      EXPECT_EQ(stuck.call(ends, {}), -ETIMEDOUT) << stuck.name;
      EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    }
    ExpectNothingLost(stuck, ends);
  }
}

void CheckCancellation() {
  for (const StuckCall& stuck : StuckCalls()) {
    Ends ends = stuck.make();
    {
      CancelScope scope;
      const std::jthread canceller([&] {
        Sleep(kMoment);
        scope.Cancel();
      });
      EXPECT_EQ(stuck.call(ends, {}), -ECANCELED) << stuck.name;
      if (!stuck.release) continue;
      EXPECT_TRUE(stuck.release(ends)) << stuck.name;
      EXPECT_EQ(stuck.call(ends, {}), -ECANCELED) << stuck.name;
    }
    EXPECT_EQ(stuck.call(ends, {}), 1) << stuck.name;
  }
}

void CheckRelease(Deadline deadline) {
  for (const StuckCall& stuck : StuckCalls()) {
    if (!stuck.release) continue;
    Ends ends = stuck.make();
    const std::jthread peer([&] {
      Sleep(kMoment);
      stuck.release(ends);
    });
    EXPECT_EQ(stuck.call(ends, deadline), 1) << stuck.name;
  }
}

TEST_P(WaitTest, EveryCallGoesOnWhenItCan) {
  Run([] { CheckRelease({}); });
}

TEST_P(WaitTest, ADeadlineEndsEveryCall) { Run(CheckDeadlines); }

TEST_P(WaitTest, CancellationEndsEveryCall) { Run(CheckCancellation); }

TEST(WaitWithoutReactorTest, AKernelThreadWaitsAsAUserThreadDoes) {
  const int descriptors = CountDescriptors();
  CheckRelease({});
  CheckRelease(absl::Hours(1));
  CheckDeadlines();
  CheckCancellation();
  EXPECT_EQ(CountDescriptors(), descriptors);
}

TEST(WaitWithoutReactorTest, APlainSchedulerSuspendsOnlyTheCaller) {
  const auto main = [] {
    CheckDeadlines();
    CheckCancellation();
    for (const StuckCall& stuck : StuckCalls()) {
      if (!stuck.release) continue;
      Ends ends = stuck.make();
      JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
      stuck.release(ends);
      EXPECT_EQ(caller.Join(), 1) << stuck.name;
    }
  };
  EXPECT_EQ(Scheduler::Start({.cpu_vps = 1}).value()->Run(main), absl::OkStatus());
}

TEST_P(WaitTest, AThreadSignalEndsEveryCallOnce) {
  Run([] {
    for (const StuckCall& stuck : StuckCalls()) {
      Ends ends = stuck.make();
      JoinHandle<long> caller = Begin([&] {
        EXPECT_EQ(stuck.call(ends, {}), -EINTR) << stuck.name;
        EXPECT_EQ(stuck.call(ends, kMoment), -ETIMEDOUT) << stuck.name;
        ExpectNothingLost(stuck, ends);
        return TakeSignal();
      });
      OnLastCpuVp([&] { EXPECT_EQ(caller.ref().Signal(7), absl::OkStatus()); });
      EXPECT_EQ(caller.Join(), 7);
    }
  });
}

TEST_P(WaitTest, ASignalThatComesWithTheDataEndsThisWaitOrTheNext) {
  Run([] {
    Ends ends = Owned(TcpEnds());
    JoinHandle<long> reader = Begin([&] {
      char byte = 0;
      return OrError(ends.socket.Recv({&byte, 1})) + OrError(ends.socket.Recv({&byte, 1}));
    });
    EXPECT_EQ(write(ends.far, "a", 1), 1);
    EXPECT_EQ(reader.ref().Signal(1), absl::OkStatus());
    EXPECT_EQ(reader.Join(), 1 - EINTR);
  });
}

TEST_P(WaitTest, ASendThatIsCutShortSaysHowMuchItSent) {
  Run([] {
    const std::string text = Pattern(2'000'000);
    const Ends file = FileEnds(text);
    for (const Ends& ends : {UnixEnds(), Owned(UnixEnds()), Swapped(PipeEnds())}) {
      const ssize_t sent = Write(ends.near, text.data(), text.size(), kMoment);
      EXPECT_EQ(errno, ETIMEDOUT);
      ASSERT_GT(sent, 0);
      EXPECT_TRUE(Drain(ends.far) == text.substr(0, sent));
      if (fcntl(ends.near, F_GETPIPE_SZ) > 0) continue;  // There sendfile is short of itself.
      off_t offset = 0;
      const ssize_t sent_of_file = SendFile(ends.near, file.near, &offset, text.size(), kMoment);
      EXPECT_EQ(errno, ETIMEDOUT);
      EXPECT_EQ(sent_of_file, offset);
      EXPECT_TRUE(Drain(ends.far) == text.substr(0, offset));
    }
  });
}

TEST_P(WaitTest, ACancelledAcceptorLeavesItsConnectionToAnother) {
  Run([] {
    for (int round = 0; round < 8; ++round) {
      const Ends ends = ListenerEnds(AF_UNIX);
      Event accepted;
      const auto accept = [&] {
        if (Close(Accept(ends.near, nullptr, nullptr)) == 0) accepted.Set();
        return 0;
      };
      std::array<JoinHandle<long>, 2> acceptors = {Begin(accept), Begin(accept)};
      // It connects after the acceptor has asked a ring to cancel, and before the kernel hears.
      Event cancelled;
      const JoinHandle<long> client = Begin([&] {
        cancelled.Wait();
        return ConnectTo(ends.far, ends.near);
      });
      Sleep(kMoment);
      acceptors[round % 2].Cancel();
      cancelled.Set();
      EXPECT_EQ(accepted.Wait(kPatience), WaitStatus::kOk);
      acceptors[1 - round % 2].Cancel();
    }
  });
}

TEST_P(WaitTest, TheReaderThatLosesAByteOfAFifoCanStillBeCancelled) {
  Run([] {
    for (int round = 0; round < 8; ++round) {
      const Ends ends = FifoEnds();
      Event got_it;
      const auto read = [&]() -> long {
        char byte = 0;
        if (Read(ends.near, &byte, 1) < 0) return -errno;
        got_it.Set();
        return 1;
      };
      std::array<JoinHandle<long>, 2> readers = {Begin(read), Begin(read)};
      EXPECT_EQ(write(ends.far, "a", 1), 1);
      got_it.Wait();
      for (const JoinHandle<long>& reader : readers) reader.Cancel();
      EXPECT_EQ(readers[0].Join() + readers[1].Join(), 1 - ECANCELED);
    }
  });
}

TEST_P(WaitTest, InterruptedCallsMoveEveryByteOnce) {
  options.ring_entries = 8;
  Run([] {
    const std::size_t total = Scaled(400'000);
    Interrupter interrupter(1);
    // `step` moves up to so many bytes at that place in the stream.
    using Step = std::function<long(std::size_t at, std::size_t size, Deadline)>;
    const auto move_all = [&](int seed, const Step& step) {
      Random random(seed);
      for (std::size_t at = 0; at < total;) {
        const std::size_t size = std::min<std::size_t>(1 + random.Below(8000), total - at);
        const long moved = interrupter.Run(random, std::bind_front(step, at, size));
        ASSERT_TRUE(moved > 0 || WasCutShort(moved)) << moved;
        at += std::max(moved, 0L);
      }
    };
    std::vector<Ends> streams;
    for (int i = 0; i < 12; ++i) streams.push_back(i % 2 == 0 ? Owned(TcpEnds()) : UnixEnds());
    Threads threads;
    for (const Ends& ends : streams) {
      threads.Add({.migrate = true}, [&] {
        move_all(ends.far, [&](std::size_t at, std::size_t size, Deadline deadline) {
          return OrError(Send(ends.near, Pattern(size, at).data(), size, 0, deadline));
        });
      });
      threads.Add({}, [&] {
        move_all(ends.near, [&](std::size_t at, std::size_t size, Deadline deadline) {
          std::string got(size, '\0');
          const long result = OrError(Recv(ends.far, got.data(), size, 0, deadline));
          EXPECT_TRUE(result <= 0 || got.starts_with(Pattern(result, at)));
          return result;
        });
      });
    }
  });
}

TEST_P(WaitTest, FourInterruptedAcceptorsGetEveryConnectionOnce) {
  options.ring_entries = 8;
  Run([] {
    const int total = Scaled(200);
    for (const Ends& ends : {ListenerEnds(AF_UNIX), Owned(ListenerEnds(AF_UNIX))}) {
      Interrupter interrupter(2);
      Threads acceptors;
      for (int i = 0; i < 4; ++i) {
        acceptors.Add({}, [&, i] {
          for (Random random(i); CheckCancelled() == WaitStatus::kOk;) {
            const long fd = interrupter.Run(random, [&](Deadline deadline) {
              return OrError(Accept(ends.near, nullptr, nullptr, 0, deadline));
            });
            ASSERT_TRUE(fd >= 0 || WasCutShort(fd)) << fd;
            if (fd < 0) continue;
            const Ends connection(static_cast<int>(fd), -1);
            EXPECT_EQ(write(connection.near, "a", 1), 1);
          }
        });
      }
      for (int i = 0; i < total; ++i) {
        char buffer[2];
        EXPECT_EQ(Socket::Connect(LocalAddress(ends.near)).value().Recv(buffer), 1);
      }
      acceptors.Cancel();
    }
  });
}

}  // namespace
}  // namespace uk::test
