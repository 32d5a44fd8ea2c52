#include "uk/sched/simulation.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "uk/sched/offload.h"
#include "uk/sched/scheduler.h"
#include "uk/sched/testing/seeds.h"
#include "uk/sched/thread_dump.h"
#include "uk/sched/thread_group.h"
#include "uk/sync/coarse_timeout.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/once.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/wait_group.h"

namespace uk {
namespace {

using testing::ContainsRegex;
using testing::ElementsAre;
using testing::HasSubstr;

// Runs the functions as threads, and joins them.
void Together(const std::vector<std::function<void()>>& functions) {
  std::vector<JoinHandle<>> threads;
  for (const auto& function : functions) threads.push_back(Spawn(function).value());
}

std::string Outcome(const SimulationOptions& options, const std::function<std::string()>& body) {
  std::string outcome;
  const absl::Status status = Simulate(options, [&] { outcome = body(); });
  return status.ok() ? outcome : status.ToString();
}

// Tries seeds until `count` different outcomes have shown, or there is no hope.
std::set<std::string> Outcomes(std::size_t count, const std::function<std::string()>& body,
                               SimulationOptions options = {}) {
  std::set<std::string> outcomes;
  for (; options.seed <= 300 && outcomes.size() < count; ++options.seed) {
    outcomes.insert(Outcome(options, body));
  }
  return outcomes;
}

class Account {
 public:
  // The planted bug: another deposit can come between the read and the write.
  void DepositInTwoSteps(int amount) { set_balance(balance() + amount); }

  void Deposit(int amount) {
    const LockGuard lock(mutex_);
    balance_ += amount;
  }

  int balance() {
    const LockGuard lock(mutex_);
    return balance_;
  }

 private:
  void set_balance(int balance) {
    const LockGuard lock(mutex_);
    balance_ = balance;
  }

  Mutex mutex_;
  int balance_ = 0;
};

std::string BalanceAfterTwoFaultyDeposits() {
  Account account;
  Together({[&] { account.DepositInTwoSteps(1); }, [&] { account.DepositInTwoSteps(1); }});
  return std::to_string(account.balance());
}

TEST(SimulationTest, FindsAPlantedOrderingBugThatARealCpuVpHides) {
  const auto scheduler = Scheduler::Start({.cpu_vps = 1}).value();
  EXPECT_EQ(scheduler->Spawn(BalanceAfterTwoFaultyDeposits)->Join(), "2");
  EXPECT_THAT(Outcomes(2, BalanceAfterTwoFaultyDeposits), ElementsAre("1", "2"));
}

TEST(AccountTest, KeepsEveryDeposit) {
  uk::SimulateSeeds([] {
    Account account;
    auto first = uk::Spawn([&] { account.Deposit(1); });
    auto second = uk::Spawn([&] { account.Deposit(1); });
    first->Join();
    second->Join();
    EXPECT_EQ(account.balance(), 2);
  });
}

// Who got what, and when, in a program with contention, selection, timeouts and cancellation.
std::string Trace() {
  std::string trace;
  const Deadline start = Deadline::Now();
  Mutex mutex;
  Channel<int> left(2), right(2);
  ThreadGroup group(absl::Milliseconds(20));
  for (int i = 0; i < 4; ++i) {
    const auto trade = [&, i] {
      for (int got = 0; CheckCancelled() == WaitStatus::kOk;) {
        const Selected selected = Select({Sending(left, i), Sending(right, i), Receiving(left, got),
                                          Receiving(right, got).If(i % 2 == 0)},
                                         absl::Milliseconds(1));
        const LockGuard lock(mutex);
        absl::StrAppend(&trace, i, selected.index, got, "@",
                        absl::FormatDuration(Deadline::Now() - start), " ");
        (void)Sleep(absl::Microseconds(500));
      }
    };
    EXPECT_TRUE(group.Spawn(trade).ok());
  }
  group.Join().IgnoreError();
  return trace;
}

TEST(SimulationTest, ASeedReplaysExactlyAndNoOtherDoes) {
  std::set<std::string> traces;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const SimulationOptions options{.seed = seed, .max_step_time = absl::Microseconds(seed)};
    const std::string trace = Outcome(options, Trace);
    EXPECT_EQ(Outcome(options, Trace), trace) << "seed " << seed;
    traces.insert(trace);
  }
  EXPECT_EQ(traces.size(), 20U);
}

TEST(SimulationTest, ReachesEveryOrderOfThreeThreads) {
  const auto race = [] {
    std::string order;
    Together({[&] { order += 'a'; }, [&] { order += 'b'; }, [&] { order += 'c'; }});
    return order;
  };
  EXPECT_THAT(Outcomes(6, race), ElementsAre("abc", "acb", "bac", "bca", "cab", "cba"));
}

TEST(SimulationTest, MaySwitchAtAnOperationThatNeedNotWait) {
  const std::map<std::string, std::function<void()>> operations = {
      {"cancel scope", [] { CancelScope().Cancel(); }},
      {"channel", [] { (void)Channel<int>(1).Send(1); }},
      {"condition variable", [] { ConditionVariable().NotifyOne(); }},
      {"event", [] { Event().Set(); }},
      {"mutex",
       [] {
         Mutex mutex;
         const LockGuard lock(mutex);
       }},
      {"offload", [] { Offload([] {}); }},
      {"once", [] { Once().Call([] {}); }},
      {"semaphore", [] { Semaphore().Release(); }},
      {"shared mutex",
       [] {
         SharedMutex mutex;
         const SharedLockGuard lock(mutex);
       }},
      {"spawn", [] { SpawnDetached([] {}).value(); }},
      {"wait group", [] { WaitGroup().Add(0); }},
      {"yield", Yield},
  };
  for (const auto& entry : operations) {
    const auto race = [&] {
      bool inside = false, seen = false;
      const auto operate = [&] {
        inside = true;
        entry.second();
        inside = false;
      };
      Together({operate, [&] { seen = inside; }});
      return seen ? "switched" : "whole";
    };
    EXPECT_THAT(Outcomes(2, race), ElementsAre("switched", "whole")) << entry.first;
  }
}

TEST(SimulationTest, AYearOfTimeoutsPassesExactly) {
  SimulateSeeds(
      [] {
        const Deadline start = Deadline::Now();
        const auto sleep = [] {
          for (int day = 0; day < 365; ++day) EXPECT_EQ(Sleep(absl::Hours(24)), WaitStatus::kOk);
        };
        const auto wait = [&] {
          EXPECT_EQ(Event().Wait(absl::Hours(1)), WaitStatus::kTimedOut);
          EXPECT_EQ(Deadline::Now() - start, absl::Hours(1));
        };
        Together({sleep, wait});
        EXPECT_EQ(Deadline::Now() - start, absl::Hours(24 * 365));
      },
      5);
}

TEST(SimulationTest, ManyTimersFireInOrderAndOnTime) {
  SimulateSeeds(
      [] {
        const Deadline start = Deadline::Now();
        std::vector<std::function<void()>> sleepers;
        for (int i = 1; i <= 50; ++i) {
          sleepers.push_back([start, delay = absl::Seconds(100) + absl::Microseconds(i * 37 % 50)] {
            EXPECT_EQ(Sleep(delay), WaitStatus::kOk);
            EXPECT_EQ(Deadline::Now() - start, delay);
          });
        }
        Together(sleepers);
      },
      5);
}

TEST(SimulationTest, ACoarseTimeoutIsExactAndCountsFromTheVirtualPresent) {
  const CoarseTimeout timeout(absl::Hours(1));
  SimulateSeeds(
      [&] {
        const Deadline start = Deadline::Now();
        for (int hours = 1; hours <= 3; ++hours) {
          EXPECT_EQ(Event().Wait(timeout.FromNow()), WaitStatus::kTimedOut);
          EXPECT_EQ(Deadline::Now() - start, absl::Hours(hours));
        }
        EXPECT_EQ(CoarseTimeout(absl::Seconds(-1)).FromNow(), Deadline::Now());
        EXPECT_TRUE(CoarseTimeout().FromNow().is_never());
      },
      5);
}

std::string RaceATimeoutWithASetAfter(absl::Duration delay) {
  Event event;
  WaitStatus status{};
  const auto set = [&] {
    (void)Sleep(delay);
    event.Set();
  };
  Together({set, [&] { status = event.Wait(absl::Seconds(1)); }});
  return status == WaitStatus::kOk ? "set" : "timed out";
}

TEST(SimulationTest, ATimeoutAndANotificationAtOneInstantCanEachWin) {
  EXPECT_THAT(Outcomes(2, [] { return RaceATimeoutWithASetAfter(absl::Seconds(1)); }),
              ElementsAre("set", "timed out"));
}

TEST(SimulationTest, ATimeoutOvertakesAThreadOnlyIfStepsTakeTime) {
  const auto race = [] { return RaceATimeoutWithASetAfter(absl::Milliseconds(999)); };
  EXPECT_THAT(Outcomes(2, race), ElementsAre("set"));
  EXPECT_THAT(Outcomes(2, race, {.max_step_time = absl::Milliseconds(5)}),
              ElementsAre("set", "timed out"));
}

[[gnu::noinline]] void AwaitReply() { EXPECT_EQ(Event().Wait(), WaitStatus::kOk); }

TEST(SimulationTest, ReportsADeadlockWithTheDump) {
  const absl::Status status = Simulate({.seed = 7}, [] {
    const std::vector<int> abandoned(100);
    (void)Sleep(absl::Hours(1));
    Spawn({.name = "client"}, AwaitReply)->Join();
  });
  EXPECT_TRUE(absl::IsAborted(status));
  const std::string message(status.message());
  EXPECT_THAT(message, ContainsRegex("^deadlock.*\nseed 7, step [0-9]+, after 1h of virtual time"));
  EXPECT_THAT(message, HasSubstr("joins \"client\""));
  EXPECT_THAT(message, ContainsRegex("parked in event\n  \"client\".*AwaitReply"));
  EXPECT_EQ(DumpThreads(), "ukthreads: 0 threads on 0 cpu_vps\n");
}

TEST(SimulationTest, FindsOppositeLockOrdersAndNamesTheHolders) {
  const auto cross = [] {
    Mutex a, b;
    const auto take = [](const char* name, Mutex& first, Mutex& second) {
      SetThreadName(name);
      const LockGuard outer(first);
      const LockGuard inner(second);
    };
    Together({[&] { take("ab", a, b); }, [&] { take("ba", b, a); }});
    return "fine";
  };
  const std::string report = *Outcomes(2, cross).begin();
  EXPECT_THAT(report, ContainsRegex("\"ab\" [^\n]* held by \"ba\""));
  EXPECT_THAT(report, ContainsRegex("\"ba\" [^\n]* held by \"ab\""));
}

TEST(SimulationTest, ALoopThatPollsTheClockIsALivelockUnlessStepsTakeTime) {
  const auto poll = [] {
    for (const Deadline end = absl::Milliseconds(10); !end.HasPassed();) Yield();
  };
  const absl::Status status = Simulate({.max_steps = 1000}, poll);
  EXPECT_TRUE(absl::IsDeadlineExceeded(status));
  EXPECT_THAT(std::string(status.message()), ContainsRegex("^livelock.*ready\n  \"main\""));
  EXPECT_EQ(Simulate({.max_step_time = absl::Milliseconds(1), .max_steps = 1000}, poll),
            absl::OkStatus());
}

TEST(SimulationTest, WaitsForDetachedThreadsAndReportsOnesNeverResumed) {
  bool ended = false;
  const absl::Status status = Simulate({}, [&] {
    SpawnDetached([&] { ended = Sleep(absl::Hours(1)) == WaitStatus::kOk; }).value();
    SpawnDetached({.suspended = true}, [] {}).value();
  });
  EXPECT_TRUE(ended);
  EXPECT_THAT(status.ToString(), HasSubstr("never resumed"));
}

TEST(SimulationTest, RethrowsFromMain) {
  EXPECT_THROW(Simulate({}, [] { throw std::range_error("planted"); }).IgnoreError(),
               std::range_error);
}

TEST(SimulationTest, RefusesBadOptionsAndNesting) {
  const auto never = [] { ADD_FAILURE(); };
  EXPECT_TRUE(absl::IsInvalidArgument(Simulate({.max_step_time = absl::Seconds(-1)}, never)));
  EXPECT_TRUE(absl::IsInvalidArgument(Simulate({.stack_size = 1000}, never)));
  EXPECT_THAT(Outcome({}, [&] { return Simulate({}, never).ToString(); }),
              HasSubstr("inside another"));
}

// Each runs SimulateSeeds in a process of its own, whose failures are expected.
class SeedsDeathTest : public testing::Test {
 protected:
  SeedsDeathTest() { GTEST_FLAG_SET(death_test_style, "threadsafe"); }

  // Writes the failures and the number of runs to standard error.
  static void RunSeeds(const std::function<void()>& body,
                       const std::map<std::string, std::string>& environment = {}) {
    unsetenv("UK_SEED");
    unsetenv("UK_SEEDS");
    for (const auto& [name, value] : environment) setenv(name.c_str(), value.c_str(), 1);
    int runs = 0;
    SimulateSeeds([&] {
      ++runs;
      body();
    });
    const auto& result = *testing::UnitTest::GetInstance()->current_test_info()->result();
    for (int i = 0; i < result.total_part_count(); ++i) {
      std::fprintf(stderr, "%s\n", result.GetTestPartResult(i).message());
    }
    std::fprintf(stderr, "[%d runs]\n", runs);
    std::_Exit(1);
  }
};

TEST_F(SeedsDeathTest, NamesTheFirstFailingSeedWhichThenReplays) {
  std::vector<std::uint64_t> failing;
  for (std::uint64_t seed = 1; seed <= 200; ++seed) {
    if (Outcome({.seed = seed}, BalanceAfterTwoFaultyDeposits) == "1") failing.push_back(seed);
  }
  ASSERT_GE(failing.size(), 2U);
  const auto body = [] { EXPECT_EQ(BalanceAfterTwoFaultyDeposits(), "2"); };
  const auto verdict = [](std::uint64_t seed, std::uint64_t runs) {
    return absl::StrCat("Which is: \"1\".*UK_SEED=", seed, "\n+\\[", runs, " runs");
  };
  EXPECT_DEATH(RunSeeds(body), verdict(failing[0], failing[0]));
  EXPECT_DEATH(RunSeeds(body, {{"UK_SEED", std::to_string(failing[1])}}), verdict(failing[1], 1));
}

TEST_F(SeedsDeathTest, NamesTheSeedOfADeadlockAnExceptionOrACrash) {
  EXPECT_DEATH(RunSeeds(AwaitReply), "deadlock.*AwaitReply.*UK_SEED=1");
  EXPECT_DEATH(RunSeeds([] { throw std::range_error("planted"); }), "planted.*UK_SEED=1");
  EXPECT_DEATH(RunSeeds(std::abort, {{"UK_SEED", "9"}}), "UK_SEED=9");
}

[[gnu::noinline]] int Recurse(int depth) {
  volatile char frame[256] = {};
  return depth < 0 ? 0 : Recurse(depth + 1) + frame[0];
}

TEST_F(SeedsDeathTest, NamesTheSeedOfAStackOverflow) {
  EXPECT_DEATH(RunSeeds([] { Recurse(0); }), "UK_SEED=1.*stack overflow in thread \"main\"");
}

TEST_F(SeedsDeathTest, TakesTheNumberOfSeedsFromTheEnvironment) {
  EXPECT_DEATH(RunSeeds([] {}, {{"UK_SEEDS", "3"}}), "^\\[3 runs");
  EXPECT_DEATH(RunSeeds([] {}, {{"UK_SEEDS", "many"}}), "UK_SEEDS is \"many\".*\\[0 runs");
  EXPECT_DEATH(RunSeeds([] {}, {{"UK_SEEDS", "0"}}), "at least one seed");
}

TEST(SimulatedRestTest, ARestThatNothingEndsIsADeadlock) {
  const absl::Status status = Simulate({}, [] {
    ASSERT_TRUE(SpawnDetached({.name = "idler"}, []() -> Turn<> {
                  return RestUntil(Deadline::Never());
                }).ok());
  });
  EXPECT_TRUE(absl::IsAborted(status));
  EXPECT_NE(status.message().find("1 thread resting until its deadline\n  \"idler\""),
            std::string::npos)
      << status;
}

TEST(SimulatedRestTest, MaybeYieldIsASynchronisationPoint) {
  SimulateSeeds([] {
    bool set = false;
    const auto setter = Spawn([&] { set = true; });
    while (!set) MaybeYield();
  });
}

}  // namespace
}  // namespace uk
