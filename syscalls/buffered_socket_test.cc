// Resting on a BufferedSocket. The tests of its reads and writes are in internal/buffered.

#include "uk/syscalls/buffered_socket.h"

#include <atomic>
#include <list>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/syscalls/testing/arrays.h"
#include "uk/syscalls/testing/link.h"
#include "uk/syscalls/testing/shorthand.h"

namespace uk::test {
namespace {

// The function of a thread that echoes lines, and ends with the error of a read.
auto EchoingLines(BufferedSocket& wire) {
  return [&wire, first = true]() mutable -> Turn<int> {
    while (!std::exchange(first, false)) {
      const absl::StatusOr<std::string_view> line = wire.ReadLine(Deadline::Past());
      if (absl::IsDeadlineExceeded(line.status())) break;
      if (!line.ok()) return int{errno};
      EXPECT_TRUE(wire.Write({*line, "\n"}).ok());
      if (wire.unread().empty()) break;
    }
    return RestUntilReadable(wire);
  };
}

std::uint64_t Rests() {
  std::uint64_t rests = 0;
  for (const CpuVpStats& stats : Scheduler::Current()->stats().cpu_vps) rests += stats.rests;
  return rests;
}

// Connections over TCP, each with a thread that rests.
struct Crowd {
  Crowd(int count, const ThreadOptions& options) {
    const std::uint64_t before = Rests();
    for (int i = 0; i < count; ++i) {
      threads.push_back(
          *Spawn(options, EchoingLines(links.emplace_back(BufferOptions(), TcpEnds()).wire)));
    }
    while (Rests() < before + count) Sleep(kBrief);
  }
  ~Crowd() {
    for (const Link& link : links) shutdown(link.ends.far, SHUT_WR);
  }

  // The requests arrive together, since the caller keeps its cpu_vp meanwhile.
  void Exchange(const std::string& line) const {
    for (const Link& link : links) {
      ASSERT_EQ(write(link.ends.far, line.data(), line.size()), std::ssize(line));
    }
    for (const Link& link : links) ASSERT_EQ(link.Get(line.size()), line);
  }

  std::list<Link> links;
  std::vector<JoinHandle<int>> threads;
};

using BufferedRestTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(BufferedRestTest);

TEST_P(BufferedRestTest, NoByteIsLostOrDoubledWhateverTheSizeOfABatch) {
  Run([] {
    const Crowd crowd(70, {});
    for (const int size : {1, 2046, 2047, 2048, 5, 16'383, 40'000, 3}) {
      crowd.Exchange(std::string(size, 'a' + size % 26) + "\n");
      crowd.Exchange("one\ntwo\n");
    }
  });
}

TEST_P(BufferedRestTest, RestingConnectionsHoldNoBuffersAndTheirTurnsAllocateNone) {
  Run([] {
    const int before = live_arrays;
    const Crowd crowd(300, {.cpu_vp = CurrentCpuVp()});
    for (const Link& link : crowd.links) {
      link.Put("hello\n");
      ASSERT_EQ(link.Get(6), "hello\n");
    }
    // The courier frees the blocks that it has sent, but seldom comes into it.
    EXPECT_LT(live_arrays - before, 10);
    crowd.Exchange("hello\n");
    const int made = arrays_made;
    crowd.Exchange("hello\n");
    EXPECT_LT(live_arrays - before, 200);
    EXPECT_LT(arrays_made - made, 300);
  });
}

TEST_P(BufferedRestTest, ARingReceivesAndSendsForABatchAtOnce) {
  if (GetParam().reactor != Reactor::kIoUring || GetParam().dedicated) return;
  std::atomic<int> transfers{0};
  const SyscallHook hook([&](const SystemCall& call) {
    transfers += (call.number == SYS_recvfrom || call.number == SYS_sendto) && IsCpuVp(0) ? 1 : 0;
    return call.Run();
  });
  Run([&] {
    const Crowd crowd(40, {.cpu_vp = 0});
    crowd.Exchange("warm\n");
    const std::uint64_t parks = Scheduler::Current()->stats().cpu_vps[0].parks;
    transfers = 0;
    for (const Link& link : crowd.links) ASSERT_EQ(write(link.ends.far, "x\n", 2), 2);
    for (const std::uint64_t rests = Rests(); Rests() < rests + 40;) Yield();
    EXPECT_LT(transfers, 5);
    EXPECT_EQ(Scheduler::Current()->stats().cpu_vps[0].parks, parks);
  });
}

TEST_P(BufferedRestTest, AResetThatAnEarlyReadHasTakenStillReachesTheThread) {
  Run([] {
    Crowd crowd(10, {.cpu_vp = CurrentCpuVp()});
    for (Link& link : crowd.links) {
      ResetOnClose(link.ends.far);
      close(std::exchange(link.ends.far, -1));
    }
    for (JoinHandle<int>& thread : crowd.threads) EXPECT_EQ(thread.Join(), ECONNRESET);
  });
}

TEST_P(BufferedRestTest, TheEndRightBehindTheLastRequestIsSeen) {
  Run([] {
    Crowd crowd(10, {.cpu_vp = CurrentCpuVp()});
    crowd.Exchange("warm\n");
    for (Link& link : crowd.links) {
      ASSERT_EQ(write(link.ends.far, "last\n", 5), 5);
      shutdown(link.ends.far, SHUT_WR);
    }
    for (JoinHandle<int>& thread : crowd.threads) EXPECT_EQ(thread.Join(), 0);
    for (Link& link : crowd.links) EXPECT_EQ(link.Get(5), "last\n");
  });
}

TEST_P(BufferedRestTest, ATurnThatReadsNothingLosesNothing) {
  Run([] {
    std::list<Link> links(5);
    std::vector<JoinHandle<std::string>> threads;
    for (Link& link : links) {
      threads.push_back(
          *Spawn({.cpu_vp = CurrentCpuVp()}, [&, turn = 0]() mutable -> Turn<std::string> {
            if (++turn < 4) return RestUntilReadable(link.wire);
            return std::string(link.wire.ReadLine().value_or("?"));
          }));
    }
    while (Rests() < links.size()) Yield();
    for (Link& link : links) ASSERT_EQ(write(link.ends.far, "kept\n", 5), 5);
    for (auto& thread : threads) EXPECT_EQ(thread.Join(), "kept");
  });
}

TEST_P(BufferedRestTest, InputIsEitherUnreadOrStillInTheSocket) {
  Run([] {
    std::list<Link> links(5);
    std::vector<JoinHandle<std::string>> threads;
    for (Link& link : links) {
      const auto hand_on = [&, rested = false]() mutable -> Turn<std::string> {
        if (!std::exchange(rested, true)) return RestUntilReadable(link.wire);
        return std::string(link.wire.unread()) + Drain(link.wire.socket().Release());
      };
      threads.push_back(*Spawn({.cpu_vp = CurrentCpuVp()}, hand_on));
      link.ends.near = link.wire.socket().fd();
    }
    while (Rests() < links.size()) Yield();
    for (Link& link : links) ASSERT_EQ(write(link.ends.far, "hello", 5), 5);
    for (auto& thread : threads) EXPECT_EQ(thread.Join(), "hello");
  });
}

TEST_P(BufferedRestTest, UnreadInputEndsARestUnlessItWasTooLittle) {
  Run([] {
    Link link;
    link.Put("one\ntwo\nthr");
    std::vector<std::string> turns;
    Spawn([&](WaitStatus woken) -> Turn<> {
      if (woken != WaitStatus::kOk) return kDone;
      turns.emplace_back(link.wire.ReadLine(Deadline::Past()).value_or("none"));
      return RestUntilReadable(link.wire, absl::Milliseconds(20));
    })->Join();
    EXPECT_EQ(turns, (std::vector<std::string>{"one", "two", "none"}));
    EXPECT_EQ(link.wire.unread(), "thr");
  });
}

}  // namespace
}  // namespace uk::test
