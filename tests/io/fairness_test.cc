// The rule against starvation: each kind of busy neighbour against each kind of waiting work.
//
// The neighbour counts its turns. In an early one it makes the work ready, and the work must have
// run by turn kMostTurns. All share cpu_vp 0.

#include <sys/socket.h>

#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

// A few rounds with a budget of 32 each.
constexpr int kMostTurns = 200;
// The round that starts the neighbour is not like the later ones.
constexpr int kTurnsToSettle = 4;
constexpr int kGiveUpAfter = 20 * kMostTurns;
constexpr ThreadOptions kHere{.cpu_vp = 0};

void ComputeUntil(Deadline deadline) {
  while (!deadline.HasPassed()) {
  }
}

class Contest {
 public:
  // For the neighbour. False when it is to stop.
  bool Turn() {
    if (turns_ == kTurnsToSettle) make_ready();
    ComputeUntil(absl::Microseconds(5));  // A busy dispatcher polls by the clock.
    return !served_ && ++turns_ < kGiveUpAfter;
  }

  void NoteServed() {
    turns_when_served_ = turns_.load();
    served_ = true;
  }
  int turns_when_served() const { return turns_when_served_; }

  std::function<void()> make_ready = [] {};
  WaitGroup work{1};

 private:
  std::atomic<int> turns_{0};
  std::atomic<bool> served_{false};
  int turns_when_served_ = -1;
};

using Part = std::function<void(Contest&)>;

template <typename Call>
Part Repeating(Call call) {
  return [call](Contest& contest) {
    while (contest.Turn()) call();
  };
}

template <typename Object, typename Call>
Part RepeatingOn(Call call) {
  return [call](Contest& contest) {
    Object object;
    while (contest.Turn()) call(object);
  };
}

void Respawn(Contest& contest, Event& end, int helpers) {
  if (!contest.Turn()) return end.Set();
  for (int i = 0; i < helpers; ++i) ASSERT_TRUE(SpawnDetached(kHere, [] {}).ok());
  ASSERT_TRUE(SpawnDetached(kHere, [&, helpers] { Respawn(contest, end, helpers); }).ok());
}

Part Respawning(int helpers) {
  return [helpers](Contest& contest) {
    Event end;
    Respawn(contest, end, helpers);
    end.Wait();
  };
}

void Twice(const std::function<void()>& body) {
  const JoinHandle<> twin = Spawn(kHere, body).value();
  body();
}

struct Roomy : Channel<int> {
  Roomy() : Channel(1) {}
};

struct Plenty : Semaphore {
  Plenty() : Semaphore(kGiveUpAfter) {}
};

struct Looped {
  std::pair<Socket, Socket> ends = Socket::Pair().value();
};

const std::map<std::string, Part> kNeighbours = {
    {"yields", Repeating([] { Yield(); })},
    {"channel", RepeatingOn<Roomy>([](Roomy& channel) {
       int value = 1;
       channel.Send(value);
       EXPECT_EQ(channel.Receive(value), WaitStatus::kOk);
     })},
    {"closed channel", RepeatingOn<Roomy>([](Roomy& channel) {
       channel.Close();
       EXPECT_EQ(channel.Send(1), WaitStatus::kClosed);
     })},
    {"hand-offs",
     [](Contest& contest) {
       Channel<int> channel(0);
       const auto taker = Spawn(kHere, [&] {
         for (const int value : channel) EXPECT_EQ(value, 1);
       });
       while (contest.Turn()) channel.Send(1);
       channel.Close();
     }},
    {"select", RepeatingOn<Roomy>([](Roomy& channel) {
       int value = 1;
       EXPECT_EQ(Select({Sending(channel, 1), Receiving(channel, value)}).status, WaitStatus::kOk);
     })},
    {"mutex", RepeatingOn<Mutex>([](Mutex& mutex) { const std::lock_guard lock(mutex); })},
    {"recursive mutex",
     RepeatingOn<RecursiveMutex>([](auto& mutex) { const std::lock_guard lock(mutex); })},
    {"reader", RepeatingOn<SharedMutex>([](auto& mutex) { const std::shared_lock lock(mutex); })},
    {"writer", RepeatingOn<SharedMutex>([](auto& mutex) { const std::lock_guard lock(mutex); })},
    {"semaphore", RepeatingOn<Plenty>(
                      [](Plenty& semaphore) { EXPECT_EQ(semaphore.Acquire(), WaitStatus::kOk); })},
    {"set event", RepeatingOn<Event>([](Event& event) {
       event.Set();
       event.Wait();
     })},
    {"idle wait group", RepeatingOn<WaitGroup>([](WaitGroup& group) { group.Wait(); })},
    {"empty group", RepeatingOn<ThreadGroup>([](auto& group) { EXPECT_TRUE(group.Join().ok()); })},
    {"cancelled waits",
     [](Contest& contest) {
       CancelScope scope;
       scope.Cancel();
       Mutex mutex;
       ConditionVariable never;
       std::unique_lock lock(mutex);
       while (contest.Turn()) EXPECT_EQ(never.Wait(lock), WaitStatus::kCancelled);
     }},
    {"cancelled sleeps",
     [](Contest& contest) {
       const CancelScope scope(Deadline::Past());
       while (contest.Turn()) EXPECT_EQ(Sleep(kPatience), WaitStatus::kTimedOut);
     }},
    {"late ticker", Repeating([] { Sleep(Deadline::Now()); })},
    {"two late tickers",
     [](Contest& contest) {
       Twice([&] {
         while (contest.Turn()) Sleep(absl::Microseconds(1));
       });
     }},
    {"wait for an ended thread",
     [](Contest& contest) {
       const JoinHandle<> ended = Spawn(kHere, [] {}).value();
       while (contest.Turn()) ended.Wait();
     }},
    {"joins of ended threads",
     [](Contest& contest) {
       std::vector<JoinHandle<>> ended;
       for (int i = 0; i < 2 * kMostTurns; ++i) ended.push_back(Spawn(kHere, [] {}).value());
       ended.back().Wait();
       for (; !ended.empty() && contest.Turn(); ended.pop_back()) ended.back().Join();
     }},
    {"spawn and join", Repeating([] { Spawn(kHere, [] {})->Join(); })},
    {"spawn chain", Respawning(0)},
    {"spawn chain with helpers", Respawning(2)},
    {"ready socket", RepeatingOn<Looped>([](Looped& looped) {
       char byte = 0;
       looped.ends.first.Send("x");
       EXPECT_EQ(looped.ends.second.Recv({&byte, 1}), 1);
     })},
    {"closed socket", RepeatingOn<Socket>([](Socket& closed) { EXPECT_EQ(closed.Send("x"), -1); })},
    {"rests that end at once",
     [](Contest& contest) {
       Spawn(kHere, [&]() -> Turn<> {
         if (!contest.Turn()) return kDone;
         return RestUntil(Deadline::Past());
       })->Join();
     }},
    {"rests on a ready socket",
     [](Contest& contest) {
       const Looped looped;
       Spawn(kHere, [&]() -> Turn<> {
         if (!contest.Turn()) return kDone;
         return RestUntilWritable(looped.ends.first);
       })->Join();
     }},
};

// Each leaves work that waits for `make_ready`, and then calls Serve.
void Serve(Contest& contest) {
  contest.NoteServed();
  contest.work.Done();
}

template <typename Function>
void BeginDetached(const ThreadOptions& options, Function function) {
  ASSERT_TRUE(SpawnDetached(options, std::move(function)).ok());
  Yield();
}

std::shared_ptr<Looped> SocketsFor(Contest& contest) {
  auto looped = std::make_shared<Looped>();
  contest.make_ready = [looped] { ASSERT_EQ(send(looped->ends.first.fd(), "x", 1, 0), 1); };
  return looped;
}

Deadline DeadlineFor(Contest& contest) {
  const Deadline deadline = absl::Milliseconds(2);
  contest.make_ready = [deadline] { ComputeUntil(deadline); };
  return deadline;
}

Part InRecv(ThreadOptions options) {
  return [options](Contest& contest) {
    BeginDetached(options, [&contest, looped = SocketsFor(contest)] {
      char byte = 0;
      EXPECT_EQ(looped->ends.second.Recv({&byte, 1}), 1);
      Serve(contest);
    });
  };
}

template <typename MakeRest>
void BeginResting(Contest& contest, MakeRest make_rest) {
  BeginDetached(kHere, [&contest, make_rest, rested = false]() mutable -> Turn<> {
    if (!std::exchange(rested, true)) return make_rest();
    Serve(contest);
    return kDone;
  });
}

Part WakingWith(std::function<void(Event&)> set) {
  return [set](Contest& contest) {
    const auto event = std::make_shared<Event>();
    contest.make_ready = [event, set] { set(*event); };
    BeginDetached(kHere, [&contest, event] {
      event->Wait();
      Serve(contest);
    });
  };
}

// A kernel thread's children are of the oldest generation, which starts last.
Part Creating(int count) {
  return [count](Contest& contest) {
    contest.make_ready = [&contest, count, scheduler = Scheduler::Current()] {
      std::thread([&] {
        for (int i = 1; i < count; ++i) ASSERT_TRUE(scheduler->SpawnDetached(kHere, [] {}).ok());
        ASSERT_TRUE(scheduler->SpawnDetached(kHere, [&contest] { Serve(contest); }).ok());
      }).join();
    };
  };
}

const std::map<std::string, Part> kWork = {
    {"receive", InRecv(kHere)},
    {"receive of a migrant", InRecv({.cpu_vp = 0, .migrate = true})},
    {"sleep",
     [](Contest& contest) {
       BeginDetached(kHere, [&contest, deadline = DeadlineFor(contest)] {
         Sleep(deadline);
         Serve(contest);
       });
     }},
    {"rest on a socket",
     [](Contest& contest) {
       BeginResting(contest, [looped = SocketsFor(contest)] {
         return RestUntilReadable(looped->ends.second);
       });
     }},
    {"rest until a deadline",
     [](Contest& contest) {
       BeginResting(contest, [deadline = DeadlineFor(contest)] { return RestUntil(deadline); });
     }},
    {"local wake-up", WakingWith([](Event& event) { event.Set(); })},
    {"remote wake-up", WakingWith([](Event& event) { std::thread([&] { event.Set(); }).join(); })},
    {"new thread", Creating(1)},
    {"many new threads", Creating(2 * kMostTurns)},
};

using FairnessTest = RuntimeTest;

// A reactive vp, or a second cpu_vp that takes a migrant, runs at a pace of its own. So there is
// one of neither that could.
std::vector<RuntimeShape> OnEachBackEnd() {
  std::vector<RuntimeShape> shapes = EveryRuntimeShape();
  std::erase_if(shapes, [](RuntimeShape shape) { return shape.dedicated || shape.cpu_vps != 2; });
  return shapes;
}

INSTANTIATE_TEST_SUITE_P(Runtimes, FairnessTest, testing::ValuesIn(OnEachBackEnd()),
                         testing::PrintToStringParamName());

TEST_P(FairnessTest, NoNeighbourStarvesAnyWork) {
  Run([] {
    std::atomic<bool> over{false};
    std::atomic<bool> occupied{false};
    const auto occupier = Spawn({.cpu_vp = 1}, [&] {
      for (occupied = true; !over;) usleep(1000);
    });
    while (!occupied) Yield();
    for (const auto& [neighbour, keep_busy] : kNeighbours) {
      for (const auto& [work, begin] : kWork) {
        Contest contest;
        begin(contest);
        Spawn(kHere, [&, &keep_busy = keep_busy] { keep_busy(contest); })->Join();
        contest.work.Wait();
        EXPECT_LE(contest.turns_when_served(), kMostTurns) << work << " beside " << neighbour;
      }
    }
    over = true;
  });
}

TEST_P(FairnessTest, ALoopOfFailedTriesLetsItsNeighbourRun) {
  Run([] {
    Semaphore semaphore(0);
    const auto giver = Spawn(kHere, [&] { semaphore.Release(); });
    const Deadline start = Deadline::Now();
    const Deadline give_up = kPatience;
    int tries = 0;
    while (semaphore.Acquire(Deadline::Past()) != WaitStatus::kOk && !give_up.HasPassed()) ++tries;
    EXPECT_FALSE(give_up.HasPassed());
    // Tries that are no busy-waiting do not switch.
    EXPECT_GE(tries, 4096);
    EXPECT_GE(Deadline::Now() - start, absl::Milliseconds(1));
  });
}

TEST_P(FairnessTest, ALoopOfSpawnsThatCouldWaitLetsItsNeighbourRun) {
  options.max_threads = 1000;
  Run([] {
    bool ran = false;
    const auto neighbour = Spawn(kHere, [&] { ran = true; });
    int spawns = 0;
    for (; !ran && spawns < 2 * kMostTurns; ++spawns) {
      ASSERT_TRUE(SpawnDetached({.cpu_vp = 1}, [] {}).ok());
    }
    EXPECT_LE(spawns, kMostTurns);
  });
}

TEST_P(FairnessTest, MaybeYieldLetsEachKindOfWorkRun) {
  Run([] {
    for (const auto& [work, begin] : kWork) {
      Contest contest;
      begin(contest);
      contest.make_ready();
      const Deadline give_up = kPatience;
      while (contest.work.Wait(Deadline::Past()) != WaitStatus::kOk && !give_up.HasPassed()) {
        for (const Deadline until = absl::Milliseconds(1); !until.HasPassed();) MaybeYield();
      }
      EXPECT_FALSE(give_up.HasPassed()) << work;
      contest.work.Wait();
    }
  });
}

// Each of the neighbour's turns outlasts the wait's deadline, even if the kernel has rounded that
// up to a tick.
void ExpectFewSpins(const std::function<void()>& wait_a_millisecond) {
  int turns = 0;
  std::atomic<bool> over{false};
  const auto neighbour = Spawn(kHere, [&] {
    for (; !over; ++turns, Yield()) ComputeUntil(absl::Milliseconds(10));
  });
  wait_a_millisecond();
  EXPECT_LE(turns, 5);
  over = true;
}

TEST_P(FairnessTest, ASpinEndsAtTheDeadline) {
  options.spin = Spin::All(20);
  Run([] {
    constexpr absl::Duration kLimit = absl::Milliseconds(1);
    Event never;
    ExpectFewSpins([&] { EXPECT_EQ(never.Wait(kLimit), WaitStatus::kTimedOut); });
    ExpectFewSpins([&] {
      const CancelScope scope(kLimit);
      EXPECT_EQ(never.Wait(), WaitStatus::kTimedOut);
    });

    int ends[2];
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    char byte = 0;
    ExpectFewSpins([&] { EXPECT_EQ(Recv(ends[0], &byte, 1, 0, kLimit), -1); });
    const timeval own_limit = absl::ToTimeval(kLimit);
    ASSERT_EQ(setsockopt(ends[1], SOL_SOCKET, SO_RCVTIMEO, &own_limit, sizeof own_limit), 0);
    ExpectFewSpins([&] { EXPECT_EQ(Recv(ends[1], &byte, 1, 0), -1); });
    Close(ends[0]);
    Close(ends[1]);
  });
}

}  // namespace
}  // namespace uk::test
