// When gathered bytes leave: together, and never late, whatever the threads are doing.

#include <poll.h>
#include <pthread.h>

#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <list>
#include <string>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/sched/simulation.h"
#include "uk/sync/event.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/link.h"
#include "uk/syscalls/testing/shorthand.h"

namespace {
std::atomic<bool> refuses_kernel_threads{false};
}  // namespace

extern "C" int __real_pthread_create(pthread_t*, const pthread_attr_t*, void* (*)(void*), void*);
extern "C" int __wrap_pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                                     void* (*function)(void*), void* argument) {
  return refuses_kernel_threads ? EAGAIN
                                : __real_pthread_create(thread, attributes, function, argument);
}

namespace uk::test {
namespace {

// Holds up the caller's kernel thread until the peer has something to read.
bool ArrivesWhileBlocked(const Link& link) {
  pollfd far = {.fd = link.ends.far, .events = POLLIN};
  return poll(&far, 1, static_cast<int>(absl::ToInt64Milliseconds(kPatience))) == 1;
}

bool ArrivesWhileComputing(const Link& link) {
  pollfd far = {.fd = link.ends.far, .events = POLLIN};
  for (const Deadline patience = kPatience; !patience.HasPassed();) {
    if (poll(&far, 1, 0) == 1) return true;
  }
  return false;
}

// While it lives the courier's sends do nothing, so whatever arrives was sent by someone else.
class CourierOnStrike {
 public:
  std::atomic<int> sends{0};

 private:
  const SyscallHook hook_{[this](const SystemCall& call) -> long {
    if (call.number != SYS_sendto && call.number != SYS_sendmsg) return call.Run();
    if (KernelThreadName() == "courier") return -EAGAIN;
    ++sends;
    return call.Run();
  }};
};

// How often the courier has gone to sleep.
long CourierSleeps() {
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    std::ifstream status(task.path() / "status");
    std::string word;
    if (!(status >> word >> word) || word != "courier") continue;
    while (status >> word && word != "voluntary_ctxt_switches:") {
    }
    if (long count = 0; status >> count) return count;
  }
  return -1;
}

TEST(OutboxTest, AKernelThreadSendsOnceForAllThatOneReceiveBrought) {
  const CourierOnStrike strike;
  Link link;
  // The second batch is more than a first receive has room for.
  for (const std::size_t length : {5, 500}) {
    std::string batch;
    for (char i = 'a'; i < 'a' + 16; ++i) batch += std::string(length, i) + "\n";
    ASSERT_EQ(write(link.ends.far, batch.data(), batch.size()), std::ssize(batch));
    for (absl::StatusOr<std::string_view> line; (line = link.wire.ReadLine(kBrief)).ok();) {
      EXPECT_TRUE(link.wire.Write({*line, "\n"}).ok());
    }
    EXPECT_EQ(link.Get(batch.size()), batch);
  }
  EXPECT_EQ(strike.sends, 2);
}

TEST(OutboxTest, AKernelThreadThatBlocksOrComputesHoldsNothingBack) {
  Link link;
  for (const auto arrives : {ArrivesWhileBlocked, ArrivesWhileComputing}) {
    EXPECT_TRUE(link.wire.Write("reply").ok());
    EXPECT_TRUE(arrives(link));
    EXPECT_EQ(link.Get(5), "reply");
  }
}

TEST(OutboxTest, TheCourierSleepsWhenNothingIsWrittenAndWakesWhenSomethingIs) {
  Link link;
  for (int i = 0; i < 3; ++i) {
    EXPECT_TRUE(link.wire.Write("x").ok());
    EXPECT_EQ(link.Get(1), "x");
    const Deadline patience = kPatience;
    long sleeps = CourierSleeps();
    ASSERT_GE(sleeps, 0);
    do {
      Sleep(absl::Milliseconds(50));
    } while (std::exchange(sleeps, CourierSleeps()) != sleeps && !patience.HasPassed());
    EXPECT_FALSE(patience.HasPassed());
  }
}

TEST(OutboxTest, TheCourierKeepsTryingAFullSocketAndThenGivesUp) {
  Link patient, hasty({.send_timeout = kBrief});
  const std::size_t ahead = patient.Clog();
  hasty.Clog();
  EXPECT_TRUE(patient.wire.Write("late").ok());
  EXPECT_TRUE(hasty.wire.Write("never").ok());
  pollfd given_up = {.fd = hasty.wire.socket().fd(), .events = POLLRDHUP};
  EXPECT_EQ(Poll(&given_up, 1, kPatience), 1);
  EXPECT_EQ(ErrnoOf(hasty.wire.Flush()), ECONNABORTED);
  EXPECT_EQ(patient.Get(ahead + 4).substr(ahead), "late");
}

TEST(OutboxTest, ASimulationSendsAtOnce) {
  const absl::Status status = Simulate({}, [] {
    Link link;
    EXPECT_TRUE(link.wire.Write("now").ok());
    EXPECT_EQ(Drain(link.ends.far), "now");
  });
  EXPECT_EQ(status, absl::OkStatus());
}

TEST(OutboxTest, AChildLeavesItsParentsBytesAlone) {
  Link link;
  {
    const CourierOnStrike strike;
    EXPECT_TRUE(link.wire.Write("parent ").ok());
    EXPECT_EQ(StatusOfChild([&] { EXPECT_TRUE(link.wire.Send("child ").ok()); }), 0);
  }
  EXPECT_TRUE(link.wire.Close().ok());
  EXPECT_EQ(link.Get(100), "child parent ");
}

// A death test's child is a new process here, which has had no courier yet.
TEST(OutboxDeathTest, WithoutACourierEachWriteSends) {
  testing::FLAGS_gtest_death_test_style = "threadsafe";
  const auto write_one = [] {
    refuses_kernel_threads = true;
    Link link;
    _exit(link.wire.Write("now").ok() && Drain(link.ends.far) == "now" ? 0 : 1);
  };
  EXPECT_EXIT(write_one(), testing::ExitedWithCode(0), "");
}

TEST(OutboxDeathTest, ExitSendsWhatHasGathered) {
  testing::FLAGS_gtest_death_test_style = "threadsafe";
  const auto write_and_exit = [] {
    static Link* const link = new Link;
    std::atexit([] { _exit(ArrivesWhileBlocked(*link) ? 0 : 1); });
    const CourierOnStrike strike;
    link->wire.Write("bye").IgnoreError();
    std::exit(2);
  };
  EXPECT_EXIT(write_and_exit(), testing::ExitedWithCode(0), "");
}

using GatheringTest = RuntimeTest;
UK_ON_EVERY_RUNTIME(GatheringTest);

// On this kind of socket, each send stays a message of its own.
TEST_P(GatheringTest, APlainLoopSendsOnceForEachBatch) {
  const CourierOnStrike strike;
  Run([] {
    std::string batch;
    for (int i = 0; i < 16; ++i) batch += "request " + std::to_string(i) + "\n";
    Threads threads;
    for (int client = 0; client < 8; ++client) {
      threads.Add({}, [&] {
        Link link({}, UnixEnds(SOCK_SEQPACKET));
        const auto server = Spawn([&] {
          for (absl::StatusOr<std::string_view> line; (line = link.wire.ReadLine()).ok();) {
            EXPECT_TRUE(link.wire.Write({*line, "\n"}).ok());
          }
        });
        // A thread that has not had to wait for its input may have used up its budget midway.
        int messages = 0;
        for (int round = 0; round < 20; ++round) {
          link.Put(batch);
          char reply[1000];
          std::string replies;
          for (; replies.size() < batch.size(); ++messages) {
            replies.append(reply, std::max<ssize_t>(Read(link.ends.far, reply, sizeof reply), 0));
          }
          EXPECT_EQ(replies, batch);
        }
        EXPECT_LE(messages, 30);
        shutdown(link.ends.far, SHUT_WR);
      });
    }
  });
}

TEST_P(GatheringTest, AThreadThatWaitsOrYieldsNeedsNoCourier) {
  const CourierOnStrike strike;
  Run([] {
    Link link;
    Event arrived;
    const auto peer = Spawn([&] {
      EXPECT_EQ(link.Get(7), "waiting");
      arrived.Set();
    });
    EXPECT_TRUE(link.wire.Write("waiting").ok());
    arrived.Wait();
    EXPECT_TRUE(link.wire.Write("yielding").ok());
    pollfd far = {.fd = link.ends.far, .events = POLLIN};
    while (poll(&far, 1, 0) == 0) Yield();
  });
}

TEST_P(GatheringTest, ASlowHandlerHoldsBackNeitherItsOwnReplyNorANeighbours) {
  Run([] {
    for (const auto arrives : {ArrivesWhileBlocked, ArrivesWhileComputing}) {
      Link own, neighbours;
      bool reads = false;
      const JoinHandle<> neighbour = *Spawn({.cpu_vp = CurrentCpuVp()}, [&] {
        EXPECT_TRUE(neighbours.wire.Write("quick").ok());
        reads = true;
        EXPECT_TRUE(neighbours.wire.Peek().ok());
      });
      while (!reads) Yield();
      EXPECT_TRUE(own.wire.Write("first").ok());
      EXPECT_TRUE(arrives(own) && arrives(neighbours));
      neighbours.Put("x");
    }
  });
}

TEST_P(GatheringTest, NorOneThatHasFoundItsSocketFull) {
  Run([] {
    Link link;
    std::size_t left = link.Clog() + 5;
    EXPECT_TRUE(link.wire.Write("reply").ok());
    EXPECT_FALSE(link.wire.Peek(1, kBrief).ok());
    for (char buffer[4096]; left > 0 && ArrivesWhileBlocked(link);) {
      left -= read(link.ends.far, buffer, sizeof buffer);
    }
    EXPECT_EQ(left, 0U);
  });
}

TEST_P(GatheringTest, AWriterThatNeverWaitsLetsOthersRun) {
  Run([] {
    Link link;
    bool ran = false;
    const JoinHandle<> other = *Spawn({.cpu_vp = CurrentCpuVp()}, [&] { ran = true; });
    for (int i = 0; i < 100; ++i) EXPECT_TRUE(link.wire.Write("x").ok());
    EXPECT_TRUE(ran);
  });
}

TEST_P(GatheringTest, ABatchServesFullClosedAndHealthySocketsAlike) {
  const CourierOnStrike strike;
  Run([] {
    std::list<Link> links(100);
    std::vector<std::size_t> ahead;
    for (Link& link : links) {
      const std::size_t kind = ahead.size() % 4;
      ahead.push_back(kind == 1 ? link.Clog() : 0);
      if (kind == 2) link.CloseFar();
    }
    std::size_t index = 0;
    for (Link& link : links) {
      EXPECT_TRUE(link.wire.Write("hello").ok());
      if (index++ % 8 == 3) link.wire.socket().Close();
    }
    index = 0;
    for (Link& link : links) {
      const std::size_t at = index++;
      if (at % 4 == 2) {
        EXPECT_EQ(ErrnoOf(link.wire.Flush()), EPIPE);
      } else if (at % 8 == 3) {
        EXPECT_EQ(link.Get(5), link.wire.Flush().ok() ? "hello" : "");
      } else {
        EXPECT_EQ(link.Get(ahead[at] + 5).substr(ahead[at]), "hello");
      }
    }
  });
}

TEST_P(GatheringTest, BytesOutliveTheRuntimeThatTheyWereWrittenOn) {
  Link link;
  Run([&] { EXPECT_TRUE(link.wire.Write("one ").ok()); });
  Run([&] { EXPECT_TRUE(link.wire.Write("two").ok()); });
  EXPECT_EQ(link.Get(7), "one two");
}

}  // namespace
}  // namespace uk::test
