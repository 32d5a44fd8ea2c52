#include "uk/sched/thread_dump.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "uk/sched/testing/diagnostics.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

[[gnu::noinline]] void AwaitOrder(Event& order) { EXPECT_EQ(order.Wait(), WaitStatus::kOk); }

std::unique_ptr<Scheduler> Start(int cpu_vps) {
  return Scheduler::Start({.cpu_vps = cpu_vps}).value();
}

void StartEveryThread() {
  while (Scheduler::Current()->stats().cpu_vps[0].start_queue > 0) Yield();
}

TEST(DumpTest, GivesEachThreadsStateAndWhatItWaitsOn) {
  RunOn({.cpu_vps = 1}, [] {
    Mutex ledger;
    Event order;
    auto clerk = Spawn({.name = "clerk"}, [&] {
      const LockGuard lock(ledger);
      AwaitOrder(order);
    });
    Yield();
    const std::string clerk_label = absl::StrCat("\"clerk\" #", clerk->ref().id());
    auto auditor = Spawn({.name = "auditor"}, [&] { const LockGuard lock(ledger); });
    auto manager = Spawn({.name = "manager"}, [&] { clerk->Join(); });
    auto sleeper = Spawn({.name = "sleeper"}, [] { (void)Sleep(absl::Hours(2)); });
    auto poller = Spawn({.name = "poller"}, [&] {
      while (!order.is_set()) Yield();
    });
    Yield();
    auto reserve = Spawn({.name = "reserve", .suspended = true}, [] {});
    auto newcomer = Spawn([] {});
    const std::string dump = DumpThreads();
    sleeper->Cancel();
    order.Set();

    EXPECT_THAT(dump, StartsWith("ukthreads: 8 threads on 1 cpu_vp\n"));
    EXPECT_THAT(EntryWith(dump, "\"main\""), ContainsRegex("^1 thread running\n.*DumpThreads"));
    EXPECT_THAT(EntryWith(dump, "AwaitOrder"),
                StartsWith(absl::StrCat("1 thread parked in event\n  ", clerk_label,
                                        " on cpu_vp 0, waits on 0x", absl::Hex(&order), "\n")));
    EXPECT_THAT(EntryWith(dump, "\"auditor\""),
                HasSubstr(absl::StrCat(absl::Hex(&ledger), " held by ", clerk_label)));
    EXPECT_THAT(EntryWith(dump, "\"manager\""), HasSubstr("joins " + clerk_label));
    EXPECT_THAT(EntryWith(dump, "\"sleeper\""), ContainsRegex("in sleep\n.*, 1h5.* left\n"));
    EXPECT_THAT(EntryWith(dump, "\"poller\""), StartsWith("1 thread ready\n"));
    EXPECT_THAT(EntryWith(dump, "\"reserve\""), StartsWith("1 thread suspended\n"));
    EXPECT_THAT(EntryWith(dump, "unnamed #"), StartsWith("1 thread not started\n"));
    EXPECT_THAT(dump, Not(ContainsRegex("TakeSnapshot|uk_arch_entry")));
  });
}

TEST(DumpTest, AHundredThousandThreadsReadAsAFewEntries) {
  const int count = StacksThatFit(Scaled(100'000));
  RunOn({.cpu_vps = 1}, [&] {
    Event order;
    WaitGroup ended(count);
    const auto wait = [&] {
      AwaitOrder(order);
      ended.Done();
    };
    for (int i = 0; i < count; ++i) {
      SpawnDetached({.name = i % 2 == 0 ? "even" : "odd"}, wait).value();
    }
    StartEveryThread();
    const std::string dump = DumpThreads({.threads_per_entry = 2});
    order.Set();
    EXPECT_EQ(ended.Wait(), WaitStatus::kOk);

    EXPECT_LT(dump.size(), 5000U);
    const std::string entry = EntryWith(dump, "AwaitOrder");
    EXPECT_THAT(entry, StartsWith(absl::StrCat(count, " threads parked in event\n")));
    EXPECT_THAT(entry, HasSubstr(absl::StrCat("and ", count - 2, " more: ", count / 2 - 1,
                                              " \"even\", ", count / 2 - 1, " \"odd\"\n")));
  });
}

TEST(DumpTest, LeavesOutThreadsInTheGarbageQueue) {
  RunOn({.cpu_vps = 1}, [] {
    Event order;
    ASSERT_TRUE(SpawnDetached([&] { AwaitOrder(order); }).ok());
    Yield();
    auto dumper = Spawn([&] {
      AwaitOrder(order);
      EXPECT_EQ(Scheduler::Current()->stats().threads, 3U) << "the dispatcher came between";
      return DumpThreads();
    });
    Yield();
    order.Set();
    EXPECT_THAT(dumper->Join(), StartsWith("ukthreads: 2 threads"));
  });
}

TEST(DumpTest, ShowsThreadsThatComputeOrBlockAndLetsThemGoOn) {
  const auto scheduler = Start(2);
  std::atomic<bool> done = false;
  const BlockingPipe pipe;
  auto cruncher = scheduler->Spawn({.name = "cruncher", .cpu_vp = 0}, [&] { Crunch(done); });
  auto reader = scheduler->Spawn({.name = "reader", .cpu_vp = 1}, [&] { pipe.BlockForByte(); });
  EXPECT_THAT(EntryWith(DumpOnceItHas("Crunch"), "Crunch"),
              ContainsRegex("^1 thread running\n  \"cruncher\" #[0-9]+ on cpu_vp 0\n"));
  EXPECT_THAT(EntryWith(DumpOnceItHas("ReadUntil"), "ReadUntil"),
              ContainsRegex("^1 thread running\n  \"reader\" #[0-9]+ on cpu_vp 1\n"));
  done = true;
  pipe.WriteByte();
}

TEST(DumpTest, SaysWhenACpuVpBlocksTheSignal) {
  const auto scheduler = Start(1);
  Event masked;
  const BlockingPipe pipe;
  auto thread = scheduler->Spawn({.name = "deaf"}, [&] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    masked.Set();
    pipe.BlockForByte();
  });
  EXPECT_EQ(masked.Wait(), WaitStatus::kOk);
  EXPECT_THAT(DumpThreads(), ContainsRegex("1 cpu_vp did not answer.*running\n  \"deaf\""));
  pipe.WriteByte();
}

TEST(DumpTest, TheApplicationsSigurgHandlerGetsOnlyItsOwnSignals) {
  static std::atomic<int> calls;
  calls = 0;
  std::signal(SIGURG, [](int) { ++calls; });
  const auto scheduler = Start(2);
  DumpThreads();
  EXPECT_EQ(calls, 0);
  std::raise(SIGURG);
  EXPECT_EQ(calls, 1);
  std::signal(SIGURG, SIG_DFL);
}

TEST(DumpTest, CoversNoSchedulerOrSeveral) {
  EXPECT_EQ(DumpThreads(), "ukthreads: 0 threads on 0 cpu_vps\n");
  const auto first = Start(1);
  const auto second = Start(2);
  auto thread = second->Spawn({.cpu_vp = 1, .suspended = true}, [] {});
  EXPECT_THAT(DumpThreads(), ContainsRegex("on 3 cpu_vps\n.* on cpu_vp 1 of scheduler 1\n"));
}

TEST(DumpTest, EscapesNamesAndFitsOnTheSmallestStack) {
  RunOn({.cpu_vps = 1}, [] {
    const ThreadOptions options{.name = "a\n\"b\x1b", .stack_size = kSanitized ? 0 : kMinStackSize};
    EXPECT_THAT(Spawn(options, [] { return DumpThreads(); })->Join(),
                HasSubstr(R"("a\n\"b\x1b" #)"));
  });
}

TEST(DumpTest, SurvivesThreadsThatKeepRestingAndMoving) {
  std::atomic<bool> done = false;
  const auto scheduler = Start(3);
  for (int i = 0; i < 20; ++i) {
    auto tick = [&, i]() -> Turn<> {
      if (done) return kDone;
      if (i == 0) usleep(2000);
      return RestUntil(absl::Microseconds(i));
    };
    ASSERT_TRUE(scheduler->SpawnDetached({.migrate = i % 2 == 0}, tick).ok());
  }
  for (int i = 0; i < Scaled(200) && !HasFailure(); ++i) {
    EXPECT_THAT(DumpThreads(), StartsWith("ukthreads: 20 threads on 3 cpu_vps\n"));
  }
  done = true;
}

using BusyDumpTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(BusyDumpTest);

void Churn(const std::atomic<bool>& done, Mutex& mutex) {
  while (!done) {
    auto child = Spawn({.migrate = true}, [&] {
      const LockGuard lock(mutex);
      Yield();
      throw std::runtime_error(std::string(100, 'x'));
    });
    EXPECT_TRUE(SpawnDetached([] { SetThreadName("renamed"); }).ok());
    EXPECT_THROW(child->Join(), std::runtime_error);
  }
}

TEST_P(BusyDumpTest, TwoDumpAtOnceWhileThreadsStartSwitchThrowAndEnd) {
  const auto dump_often = [] {
    for (int i = 0; i < (kSanitized ? 3 : 30); ++i) {
      EXPECT_THAT(DumpThreads(), HasSubstr("\"main\""));
      Yield();
    }
  };
  Run([&] {
    std::atomic<bool> done = false;
    Mutex mutex;
    std::vector<JoinHandle<>> threads;
    for (int i = 0; i < 4; ++i) {
      threads.push_back(Spawn({.migrate = true}, [&] { Churn(done, mutex); }).value());
    }
    Event dumped;
    std::thread other([&] {
      dump_often();
      dumped.Set();
    });
    dump_often();
    EXPECT_EQ(dumped.Wait(), WaitStatus::kOk);
    other.join();
    done = true;
  });
}

TEST(DumpOnSignalTest, WritesADumpForEachSignalWhileEveryCpuVpIsStuck) {
  const auto scheduler = Start(1);
  std::atomic<bool> done = false;
  auto cruncher = scheduler->Spawn({.name = "cruncher"}, [&] { Crunch(done); });
  DumpOnceItHas("Crunch");
  const CapturedStderr output;
  const auto dumper = uk::ThreadDumpOnSignal::Install(SIGQUIT).value();
  for (int i = 0; i < 2; ++i) {
    std::raise(SIGQUIT);
    EXPECT_THAT(output.ReadUntil("Crunch"), HasSubstr("1 thread running\n  \"cruncher\""));
  }
  done = true;
}

TEST(DumpOnSignalTest, OwnsItsSignalOnlyWhileItLives) {
  std::signal(SIGUSR1, SIG_IGN);
  for (int i = 0; i < 2; ++i) {
    const auto dumper = ThreadDumpOnSignal::Install(SIGUSR1).value();
    EXPECT_TRUE(absl::IsAlreadyExists(ThreadDumpOnSignal::Install(SIGUSR1).status()));
  }
  EXPECT_EQ(std::signal(SIGUSR1, SIG_DFL), SIG_IGN);
}

TEST(DumpOnSignalTest, RefusesSignalsThatItCannotUse) {
  for (const int signal : {-1, 0, SIGKILL, SIGSEGV, SIGURG, NSIG}) {
    EXPECT_TRUE(absl::IsInvalidArgument(ThreadDumpOnSignal::Install(signal).status())) << signal;
  }
}

}  // namespace
}  // namespace uk::test
