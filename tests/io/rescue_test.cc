// An idle cpu_vp takes over what may move from one whose thread never lets go.
//
// The main thread, on cpu_vp 0, is the one that holds its cpu_vp up.

#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/testing/helpers.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

class RescueTest : public RuntimeTest {
 protected:
  // Runs `place` while every other cpu_vp is occupied, so the threads that it starts stay here.
  static void WithOthersOccupied(const std::function<void()>& place) {
    std::atomic<int> occupied{0};
    std::atomic<bool> over{false};
    Threads occupiers;
    for (int index = 1; index <= LastCpuVp(); ++index) {
      occupiers.Add({.cpu_vp = index}, [&] {
        for (++occupied; !over;) usleep(100);
      });
    }
    YieldUntil([&] { return occupied == LastCpuVp(); });
    place();
    Yield();
    over = true;
  }

  // Holds this cpu_vp, in a call that the runtime knows nothing of, until `served` is `count`.
  void StallUntilServed(int count) {
    for (const Deadline give_up = kPatience; served < count && !give_up.HasPassed();) usleep(100);
    EXPECT_EQ(served, count);
  }

  template <typename Function>
  static void Place(ThreadOptions options, Function function) {
    options.placement = Placement::kLocal;
    ASSERT_TRUE(SpawnDetached(options, std::move(function)).ok());
  }

  auto RestingOnce(const Rest& rest) {
    return [this, rest, rested = false]() mutable -> Turn<> {
      if (!std::exchange(rested, true)) return rest;
      ++served;
      return kDone;
    };
  }

  static std::uint64_t Count(std::uint64_t CpuVpStats::*counter) {
    return Total(*Scheduler::Current(), counter);
  }

  std::atomic<int> served{0};
};

std::vector<RuntimeShape> WithSeveralCpuVps() {
  std::vector<RuntimeShape> shapes = EveryRuntimeShape();
  std::erase_if(shapes, [](RuntimeShape shape) { return shape.cpu_vps == 1; });
  return shapes;
}

INSTANTIATE_TEST_SUITE_P(Runtimes, RescueTest, testing::ValuesIn(WithSeveralCpuVps()),
                         testing::PrintToStringParamName());

constexpr int kThreads = 8;

TEST_P(RescueTest, TakesRestingThreadsWithTheirTimersAndReadiness) {
  Run([&] {
    std::vector<std::pair<Socket, Socket>> pairs(kThreads);
    WithOthersOccupied([&] {
      for (auto& pair : pairs) {
        pair = Socket::Pair().value();
        Place({}, RestingOnce(RestUntilReadable(pair.first)));
        Place({}, RestingOnce(RestUntil(absl::Milliseconds(30))));
      }
    });
    StallUntilServed(kThreads);
    for (auto& pair : pairs) ASSERT_EQ(send(pair.second.fd(), "x", 1, 0), 1);
    StallUntilServed(2 * kThreads);
    EXPECT_GE(Count(&CpuVpStats::rescues), kThreads);
  });
}

TEST_P(RescueTest, TakesMigrantsInEveryKindOfWait) {
  Run([&] {
    auto owned = Socket::Pair().value();
    int raw[2];
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, raw), 0);
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    Event event;
    std::atomic<bool> stalled{false};
    char bytes[2];
    const std::function<void()> waits[] = {
        [] { Sleep(absl::Milliseconds(30)); },
        [] { EXPECT_EQ(Event().Wait(absl::Milliseconds(30)), WaitStatus::kTimedOut); },
        [&] { event.Wait(); },
        [&] { YieldUntil([&] { return stalled.load(); }); },
        [&] {
          EXPECT_EQ(owned.first.Recv({&bytes[0], 1}), 1);
        },
        [&] { EXPECT_EQ(Read(raw[0], &bytes[1], 1), 1); },
        [&] { EXPECT_TRUE(listener.Accept().ok()); },
        [&] {
          pollfd items[] = {{owned.second.fd(), POLLIN, 0}, {raw[1], POLLIN, 0}};
          EXPECT_EQ(Poll(items, 2), 1);
        },
        [&] { Offload([&] { ComputeUntil([&] { return stalled.load(); }); }); }};
    WithOthersOccupied([&] {
      for (const auto& wait : waits) {
        Place({.migrate = true}, [&] {
          wait();
          ++served;
        });
      }
    });
    stalled = true;
    event.Set();
    for (const int fd : {owned.second.fd(), raw[0], raw[1]}) ASSERT_EQ(send(fd, "x", 1, 0), 1);
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    ASSERT_EQ(connect(client, listener.local_address().data(), listener.local_address().size()), 0);
    StallUntilServed(std::size(waits));
    for (const int fd : {raw[0], raw[1], client}) Close(fd);
  });
}

TEST_P(RescueTest, TakesThemFromBehindAnyNumberThatMustStay) {
  Run([&] {
    std::atomic<int> stayers_served{0};
    WithOthersOccupied([&] {
      for (int i = 0; i < 300; ++i) {
        Place({.cpu_vp = 0}, [&]() -> Turn<> {
          EXPECT_EQ(CurrentCpuVp(), 0);
          if (served == 0) return RestUntil(Deadline::Past());
          ++stayers_served;
          return kDone;
        });
      }
      Place({}, RestingOnce(RestUntil(absl::Milliseconds(30))));
    });
    StallUntilServed(1);
    YieldUntil([&] { return stayers_served == 300; });
  });
}

TEST_P(RescueTest, LeavesThreadsWithFramesWhereTheyAre) {
  Run([&] {
    Event event;
    WaitGroup stayers(2);
    const auto stay = [&] {
      event.Wait();
      EXPECT_EQ(CurrentCpuVp(), 0);
      stayers.Done();
    };
    std::atomic<bool> second_turn{false};
    WithOthersOccupied([&] {
      Place({}, stay);
      Place({}, [&, rested = false]() mutable -> Turn<> {
        if (!std::exchange(rested, true)) return RestUntil(Deadline::Past());
        second_turn = true;
        stay();
        return kDone;
      });
      Place({}, RestingOnce(RestUntil(absl::Milliseconds(30))));
      YieldUntil([&] { return second_turn.load(); });
    });
    event.Set();
    StallUntilServed(1);
    EXPECT_EQ(stayers.Wait(Deadline::Past()), WaitStatus::kTimedOut);
    stayers.Wait();
  });
}

TEST_P(RescueTest, KeepsAThreadInItsSet) {
  Run([&] {
    CpuVpSet* const set = Scheduler::Current()->CreateSet({0, LastCpuVp()}).value();
    Event event;
    WithOthersOccupied([&] {
      Place({}, RestingOnce(RestUntil(absl::Milliseconds(30))));
      for (int i = 0; i < kThreads; ++i) {
        Place({.set = set, .migrate = true}, [&] {
          event.Wait();
          EXPECT_EQ(CurrentCpuVp(), LastCpuVp());
          ++served;
        });
      }
    });
    event.Set();
    StallUntilServed(kThreads + 1);
  });
}

TEST_P(RescueTest, ARestingAcceptorGoesOnTakingConnections) {
  Run([&] {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    WithOthersOccupied([&] {
      Place({}, [&](WaitStatus woken) -> Turn<> {
        if (woken != WaitStatus::kOk) return kDone;
        while (listener.Accept(Deadline::Past()).ok()) {
          EXPECT_TRUE(SpawnDetached([&] { ++served; }).ok());
        }
        return RestUntilReadable(listener);
      });
    });
    for (int i = 1; i <= kThreads; ++i) {
      std::thread([&] { EXPECT_TRUE(Socket::Connect(listener.local_address()).ok()); }).join();
      StallUntilServed(i);
    }
    listener.Close();
  });
}

// Nobody is a lookout when the stall begins, and each thread that is rescued stalls its rescuer.
TEST_P(RescueTest, GoesOnFromALongIdleSpellThroughOneStallAfterAnother) {
  Run([&] {
    const int rescuers = LastCpuVp();
    auto pair = Socket::Pair().value();
    WithOthersOccupied([&] {
      for (int i = 0; i < rescuers; ++i) {
        Place({}, [&, rescuers, rested = false]() mutable -> Turn<> {
          if (!std::exchange(rested, true)) return RestUntilReadable(pair.first);
          ++served;
          StallUntilServed(rescuers);
          return kDone;
        });
      }
    });
    Sleep(absl::Milliseconds(30));
    ASSERT_EQ(send(pair.second.fd(), "x", 1, 0), 1);
    StallUntilServed(rescuers);
  });
}

TEST_P(RescueTest, AnIdleProcessMakesNoWakeUps) {
  auto pair = Socket::Pair().value();
  for (int i = 0; i < 4 * cpu_vps(); ++i) {
    ASSERT_TRUE(runtime().SpawnDetached(RestingOnce(RestUntilReadable(pair.first))).ok());
  }
  // With a blocked thread beside them, the watches are nested in the back end.
  const auto blocked = runtime().Spawn({.cpu_vp = 0}, [&] {
    char byte = 0;
    EXPECT_EQ(pair.first.Recv({&byte, 1}), 0);
  });
  ComputeUntil([&] { return Total(runtime(), &CpuVpStats::rests) == 4U * cpu_vps(); });
  // Lookouts come and go for a moment, and unused stacks are given back once.
  bool quiet = false;
  for (const Deadline give_up = kPatience; !quiet && !give_up.HasPassed();) {
    const std::uint64_t sleeps = Total(runtime(), &CpuVpStats::sleeps);
    usleep(100'000);
    quiet = Total(runtime(), &CpuVpStats::sleeps) == sleeps;
  }
  EXPECT_TRUE(quiet);
  pair.second.Close();
  Run([] {});
}

}  // namespace
}  // namespace uk::test
