#include "uk/syscalls/rest.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <random>
#include <string>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/seeds.h"
#include "uk/sched/thread_group.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/expectations.h"

namespace uk::test {
namespace {

using DescriptorRestTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(DescriptorRestTest);

// Only TCP has the short cut for a socket that was read until it was empty.
struct TcpPair {
  Listener listener = Listener::Listen("127.0.0.1:0").value();
  Socket peer = Socket::Connect(listener.local_address()).value();
  Socket own = listener.Accept().value();
};

std::uint64_t Rests() { return Total(*Scheduler::Current(), &CpuVpStats::rests); }

// Returns once a thread has begun the rest. Its result is how that ended.
JoinHandle<WaitStatus> BeginRest(const Rest& rest) {
  const std::uint64_t before = Rests();
  auto thread = Spawn([rest, rested = false](WaitStatus woken) mutable -> Turn<WaitStatus> {
    if (std::exchange(rested, true)) return woken;
    return rest;
  });
  YieldUntil([&] { return Rests() > before; });
  return *std::move(thread);
}

void ExpectStillResting(const JoinHandle<WaitStatus>& thread) {
  EXPECT_EQ(thread.Wait(absl::Milliseconds(3)), WaitStatus::kTimedOut);
}

// A rest with a deadline would look at its descriptor when that passed, and so hide a lost wake-up.
// So the rests here have none, and this is what gives up.
template <typename Result>
Result JoinOrCancel(JoinHandle<Result>& thread) {
  EXPECT_EQ(thread.Wait(kPatience), WaitStatus::kOk);
  thread.Cancel();
  return thread.Join();
}

// Reads at most `piece` bytes a turn, until the end of the stream.
auto Collecting(Socket& socket, std::size_t piece) {
  return [&socket, piece, all = std::string()](WaitStatus woken) mutable -> Turn<std::string> {
    EXPECT_EQ(woken, WaitStatus::kOk);
    std::string buffer(piece, '\0');
    const ssize_t size = socket.Recv(buffer, Deadline::Past());
    if (size == 0 || woken != WaitStatus::kOk) return all;
    if (size > 0) all.append(buffer, 0, size);
    return RestUntilReadable(socket);
  };
}

TEST_P(DescriptorRestTest, EndsWhenPollWouldReport) {
  Run([] {
    const std::function<void(TcpPair&)> events[] = {
        [](TcpPair& pair) { pair.peer.Send("x"); },
        [](TcpPair& pair) { pair.peer.Shutdown(SHUT_WR); },
        [](TcpPair& pair) { pair.own.Shutdown(SHUT_RD); },
        [](TcpPair& pair) {
          const linger reset{.l_onoff = 1, .l_linger = 0};
          setsockopt(pair.peer.fd(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
          pair.peer.Close();
        }};
    for (const auto& cause_event : events) {
      TcpPair pair;
      JoinHandle<WaitStatus> thread = BeginRest(RestUntilReadable(pair.own));
      ExpectStillResting(thread);
      cause_event(pair);
      EXPECT_EQ(thread.Join(), WaitStatus::kOk);
      // It is a state, and not an edge.
      EXPECT_EQ(BeginRest(RestUntilReadable(pair.own)).Join(), WaitStatus::kOk);
      EXPECT_EQ(BeginRest(RestUntilReadable(pair.own, Deadline::Past())).Join(), WaitStatus::kOk);
    }
  });
}

TEST_P(DescriptorRestTest, TimesOut) {
  Run([] {
    const TcpPair pair;
    for (const Deadline deadline : {Deadline::Past(), Deadline(absl::Milliseconds(5))}) {
      EXPECT_EQ(BeginRest(RestUntilReadable(pair.own, deadline)).Join(), WaitStatus::kTimedOut);
      EXPECT_TRUE(deadline.HasPassed());
    }
  });
}

TEST_P(DescriptorRestTest, AReaderAndAWriterOfOneSocketAreWokenApart) {
  Run([] {
    auto [own, peer] = Socket::Pair().value();
    std::string bulk(1 << 16, 'x');
    while (own.Send(bulk, Deadline::Past()) > 0) {
    }
    JoinHandle<WaitStatus> reader = BeginRest(RestUntilReadable(own));
    JoinHandle<WaitStatus> writer = BeginRest(RestUntilWritable(own));
    peer.Send("x");
    EXPECT_EQ(reader.Join(), WaitStatus::kOk);
    ExpectStillResting(writer);
    while (peer.Recv(bulk, Deadline::Past()) > 0) {
    }
    EXPECT_EQ(writer.Join(), WaitStatus::kOk);
  });
}

TEST_P(DescriptorRestTest, ServesListenersPipesAndFiles) {
  Run([] {
    const Listener listener = Listener::Listen("127.0.0.1:0").value();
    JoinHandle<WaitStatus> thread = BeginRest(RestUntilReadable(listener));
    ExpectStillResting(thread);
    const Socket client = Socket::Connect(listener.local_address()).value();
    EXPECT_EQ(thread.Join(), WaitStatus::kOk);

    for (int reuse = 0; reuse < 2; ++reuse) {
      int ends[2];
      ASSERT_EQ(pipe(ends), 0);
      thread = BeginRest(RestUntilReadable(ends[0]));
      ExpectStillResting(thread);
      close(ends[1]);
      EXPECT_EQ(thread.Join(), WaitStatus::kOk);
      close(ends[0]);
    }

    const int file = open("/proc/self/exe", O_RDONLY);
    EXPECT_EQ(BeginRest(RestUntilReadable(file)).Join(), WaitStatus::kOk);
    close(file);
  });
}

TEST_P(DescriptorRestTest, ADescriptorThatIsNotOpenGivesClosed) {
  Run([] {
    const Socket never_opened;
    const Rest outlived = RestUntilReadable(TcpPair().own);
    const TcpPair with_the_same_numbers;
    for (const Rest& rest : {RestUntilReadable(never_opened), RestUntilWritable(-1),
                             RestUntilReadable(900), outlived}) {
      EXPECT_EQ(BeginRest(rest).Join(), WaitStatus::kClosed);
    }
  });
}

TEST_P(DescriptorRestTest, CloseEndsTheRestAndReachesThePeer) {
  Run([] {
    for (const bool on_kernel_thread : {false, true}) {
      TcpPair pair;
      JoinHandle<WaitStatus> thread = BeginRest(RestUntilReadable(pair.own));
      ExpectStillResting(thread);
      const auto close = [&] { EXPECT_EQ(pair.own.Close(), 0); };
      on_kernel_thread ? Offload(close) : close();
      EXPECT_EQ(thread.Join(), WaitStatus::kClosed);
      char byte = 0;
      EXPECT_EQ(pair.peer.Recv({&byte, 1}, kPatience), 0);
    }
  });
}

TEST_P(DescriptorRestTest, DataCloseAndCancelRaceWithTheRest) {
  for (int i = 0; i < Scaled(600); ++i) {
    auto ends = Socket::Pair().value();
    std::atomic<bool> leaving{false};
    auto thread = runtime().Spawn([&](WaitStatus woken) -> Turn<WaitStatus> {
      const Rest rest = RestUntilReadable(ends.first);
      if (leaving.exchange(true)) return woken;
      return rest;
    });
    ComputeUntil([&] { return leaving.load(); });
    if (i % 3 == 0) ends.second.Send("x");
    if (i % 3 == 1) ends.first.Close();
    if (i % 3 == 2) thread->Cancel();
    constexpr WaitStatus kRight[] = {WaitStatus::kOk, WaitStatus::kClosed, WaitStatus::kCancelled};
    ASSERT_EQ(JoinOrCancel(*thread), kRight[i % 3]);
  }
  Run([] {});
}

TEST_P(DescriptorRestTest, NoByteAndNoEndIsMissed) {
  Run([] {
    std::mt19937 random(1);
    for (const std::size_t piece : {1, 7, 4096}) {
      TcpPair pair;
      auto reader = Spawn(Collecting(pair.own, piece));
      std::string sent;
      for (int i = 0; i < Scaled(200); ++i) {
        const std::string part(1 + random() % 12, static_cast<char>('a' + i % 26));
        sent += part;
        pair.peer.Send(part);
        if (random() % 4 == 0) Sleep(absl::Microseconds(random() % 100));
      }
      pair.peer.Shutdown(SHUT_WR);
      EXPECT_EQ(JoinOrCancel(*reader), sent);
    }
  });
}

TEST_P(DescriptorRestTest, TheEndBehindAShortReadIsNotMissed) {
  Run([] {
    TcpPair pair;
    auto reader = Spawn({.cpu_vp = CurrentCpuVp()}, Collecting(pair.own, 100));
    Yield();
    // The reader cannot run between these two, so it gets one event for both.
    ASSERT_EQ(send(pair.peer.fd(), "last", 4, 0), 4);
    ASSERT_EQ(shutdown(pair.peer.fd(), SHUT_WR), 0);
    EXPECT_EQ(JoinOrCancel(*reader), "last");
  });
}

TEST_P(DescriptorRestTest, BytesThatComeDuringATurnEndTheNextRest) {
  Run([] {
    TcpPair pair;
    auto thread = Spawn([&, turns = 0](WaitStatus woken) mutable -> Turn<> {
      EXPECT_EQ(woken, WaitStatus::kOk);
      char buffer[16];
      if (turns > 0) {
        EXPECT_EQ(pair.own.Recv(buffer, Deadline::Past()), 1);
      }
      if (++turns == 8 || woken != WaitStatus::kOk) return kDone;
      pair.peer.Send("x");
      if (turns % 2 == 0) Sleep(absl::Milliseconds(1));  // The dispatcher sees that edge first.
      return RestUntilReadable(pair.own);
    });
    JoinOrCancel(*thread);
  });
}

TEST_P(DescriptorRestTest, BytesThatPollHasReportedStillEndARest) {
  Run([] {
    TcpPair pair;
    auto thread = Spawn({.migrate = true}, [&, rested = false](WaitStatus woken) mutable -> Turn<> {
      EXPECT_EQ(woken, WaitStatus::kOk);
      if (std::exchange(rested, true)) return kDone;
      char buffer[16];
      pair.peer.Send("x");
      EXPECT_EQ(pair.own.Recv(buffer), 1);
      const auto sender = Spawn([&] {
        Sleep(absl::Milliseconds(2));
        pair.peer.Send("y");
      });
      pollfd item{.fd = pair.own.fd(), .events = POLLIN | POLLRDHUP};
      EXPECT_EQ(Poll(&item, 1), 1);
      return RestUntilReadable(pair.own);
    });
    JoinOrCancel(*thread);
  });
}

TEST_P(DescriptorRestTest, BytesBehindAnUrgentMarkAreNotMissed) {
  Run([] {
    TcpPair pair;
    auto thread = Spawn([&, turns = 0](WaitStatus woken) mutable -> Turn<> {
      char buffer[16];
      if (++turns == 1) {
        EXPECT_EQ(send(pair.peer.fd(), "ab!", 3, MSG_OOB), 3);
        EXPECT_EQ(send(pair.peer.fd(), "c", 1, 0), 1);
      } else if (turns == 2) {
        EXPECT_EQ(Recv(pair.own.fd(), buffer, 1, MSG_OOB), 1);
      } else if (turns == 3) {
        EXPECT_EQ(pair.own.Recv(buffer), 2);
      } else {
        EXPECT_EQ(pair.own.Recv(buffer, Deadline::Past()), 1);
        EXPECT_EQ(buffer[0], 'c');
      }
      if (turns == 4 || woken != WaitStatus::kOk) return kDone;
      return RestUntilReadable(pair.own);
    });
    JoinOrCancel(*thread);
  });
}

TEST_P(DescriptorRestTest, AGroupsDeadlineEndsALoopOfRestsOnAReadyDescriptor) {
  Run([] {
    const int file = open("/proc/self/exe", O_RDONLY);
    WaitStatus ended = WaitStatus::kOk;
    ThreadGroup group(absl::Milliseconds(1));
    const auto child = group.Spawn([&, late_turns = 0](WaitStatus woken) mutable -> Turn<> {
      late_turns += CheckCancelled() != WaitStatus::kOk ? 1 : 0;
      if ((ended = woken) != WaitStatus::kOk || late_turns == 2) return kDone;
      return RestUntilReadable(file);
    });
    EXPECT_TRUE(child.ok());
    EXPECT_TRUE(absl::IsDeadlineExceeded(group.Join()));
    EXPECT_EQ(ended, WaitStatus::kTimedOut);
    close(file);
  });
}

TEST_P(DescriptorRestTest, ATryAfterARestReportsAShutdownAsABlockingCallWould) {
  Run([] {
    int ends[2];
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
    Socket socket = Socket::Adopt(ends[0]).value();
    socket.Shutdown(SHUT_RD);
    auto thread = Spawn([&, rested = false]() mutable -> Turn<ssize_t> {
      if (!std::exchange(rested, true)) return RestUntilReadable(socket);
      char byte = 0;
      return socket.Recv({&byte, 1}, Deadline::Past());
    });
    EXPECT_EQ(JoinOrCancel(*thread), 0);
    close(ends[1]);
  });
}

TEST_P(DescriptorRestTest, MixesWithBlockingCalls) {
  Run([] {
    TcpPair pair;
    const auto echo = Spawn(Echoing(std::move(pair.own)));
    ExpectEchoes(pair.peer, Scaled(1000));
    pair.peer.Close();
  });
}

TEST(PlainSchedulerRestTest, ServesDescriptors) {
  RunOn({.cpu_vps = 2}, [] {
    TcpPair pair;
    const auto echo = Spawn(Echoing(std::move(pair.own)));
    ExpectEchoes(pair.peer, 20);
    pair.peer.Close();
    EXPECT_EQ(BeginRest(RestUntilReadable(900)).Join(), WaitStatus::kClosed);
  });
}

TEST(SimulatedRestTest, DeadlinesAreVirtual) {
  SimulateSeeds([] {
    const Deadline start = Deadline::Now();
    const auto ends = Socket::Pair().value();
    auto thread = Spawn([&, turns = 0](WaitStatus woken) mutable -> Turn<WaitStatus> {
      if (++turns == 1) return RestUntil(absl::Hours(1));
      if (turns == 2) return RestUntilReadable(ends.first, absl::Hours(2));
      return woken;
    });
    Sleep(absl::Minutes(90));
    EXPECT_EQ(thread->Join(), WaitStatus::kTimedOut);
    EXPECT_EQ(Deadline::Now() - start, absl::Hours(3));
  });
}

TEST(SimulatedRestTest, DataCloseAndCancelEndARest) {
  SimulateSeeds([] {
    auto ends = Socket::Pair().value();
    auto reader = Spawn(Collecting(ends.first, 2));
    for (const char* part : {"one", "two"}) {
      ends.second.Send(part);
      Sleep(absl::Seconds(1));
    }
    ends.second.Close();
    EXPECT_EQ(reader->Join(), "onetwo");

    ends = Socket::Pair().value();
    JoinHandle<WaitStatus> cancelled = BeginRest(RestUntilReadable(ends.first));
    JoinHandle<WaitStatus> closed = BeginRest(RestUntilReadable(ends.first));
    cancelled.Cancel();
    ends.first.Close();
    EXPECT_EQ(cancelled.Join(), WaitStatus::kCancelled);
    EXPECT_EQ(closed.Join(), WaitStatus::kClosed);
  });
}

TEST(SimulatedRestTest, ALoopOfIoCallsLetsOthersRun) {
  SimulateSeeds(
      [] {
        auto ends = Socket::Pair().value();
        const auto sender = Spawn([&] { ends.second.Send("x"); });
        char byte = 0;
        int tries = 0;
        while (tries < 100'000 && ends.first.Recv({&byte, 1}, Deadline::Past()) < 0) ++tries;
        EXPECT_EQ(byte, 'x');
      },
      20);
}

}  // namespace
}  // namespace uk::test
