// The thread dump, the watchdog and the counters.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <poll.h>
#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/thread_dump.h"
#include "uk/sched/watchdog.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/wait_group.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/rest.h"

namespace uk {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class Pipe {
 public:
  Pipe() { EXPECT_EQ(pipe(ends_), 0); }
  ~Pipe() {
    for (const int end : ends_) close(end);
  }

  int read_end() const { return ends_[0]; }
  int write_end() const { return ends_[1]; }
  void WriteByte() const { EXPECT_EQ(write(ends_[1], "x", 1), 1); }
  void BlockForByte() const { EXPECT_EQ(ReadUntil("x"), "x"); }

  std::string ReadUntil(const char* wanted) const {
    // ThreadSanitizer holds signals back during a read, but not during a poll.
    pollfd readable{.fd = ends_[0], .events = POLLIN};
    while (test::kSanitized && poll(&readable, 1, -1) != 1) {
    }
    std::string text;
    for (char byte = 0; !absl::EndsWith(text, wanted) && read(ends_[0], &byte, 1) == 1;) {
      text += byte;
    }
    return text;
  }

 private:
  int ends_[2] = {};
};

class CapturedStderr : public Pipe {
 public:
  CapturedStderr() { dup2(write_end(), STDERR_FILENO); }
  ~CapturedStderr() {
    dup2(original_, STDERR_FILENO);
    close(original_);
  }

 private:
  const int original_ = dup(STDERR_FILENO);
};

[[gnu::noinline]] void Crunch(const std::atomic<bool>& done) {
  while (!done) {
  }
}

[[gnu::noinline]] void AwaitOrder(Event& order) { EXPECT_EQ(order.Wait(), WaitStatus::kOk); }

// The entry of `dump` that contains `text`.
std::string EntryWith(const std::string& dump, const std::string& text) {
  for (const absl::string_view entry : absl::StrSplit(dump, "\n\n")) {
    if (absl::StrContains(entry, text)) return std::string(entry);
  }
  return "no entry has " + text;
}

std::string DumpOnceItHas(const std::string& text) {
  for (const Deadline give_up = absl::Seconds(20);; sched_yield()) {
    std::string dump = DumpThreads();
    if (absl::StrContains(dump, text) || give_up.HasPassed()) return dump;
  }
}

std::unique_ptr<Scheduler> Start(int cpu_vps) {
  return Scheduler::Start({.cpu_vps = cpu_vps}).value();
}

void StartEveryThread() {
  while (Scheduler::Current()->stats().cpu_vps[0].start_queue > 0) Yield();
}

void RunAlone(const std::function<void()>& main) { test::RunAndCheckForLeaks(*Start(1), main); }

TEST(DumpTest, GivesEachThreadsStateAndWhatItWaitsOn) {
  RunAlone([] {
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
  const int count = test::Scaled(100'000);
  RunAlone([&] {
    Event order;
    WaitGroup ended(count);
    for (int i = 0; i < count; ++i) {
      ASSERT_TRUE(SpawnDetached({.name = i % 2 == 0 ? "even" : "odd"}, [&] {
                    AwaitOrder(order);
                    ended.Done();
                  }).ok());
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
  RunAlone([] {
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
  const Pipe pipe;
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
  const Pipe pipe;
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
  RunAlone([] {
    const ThreadOptions options{.name = "a\n\"b\x1b",
                                .stack_size = test::kSanitized ? 0 : kMinStackSize};
    EXPECT_THAT(Spawn(options, [] { return DumpThreads(); })->Join(),
                HasSubstr(R"("a\n\"b\x1b" #)"));
  });
}

using IoDumpTest = test::RuntimeTest;
UK_ON_EVERY_RUNTIME(IoDumpTest);

TEST_P(IoDumpTest, GivesTheDescriptorOfACallThatThenGoesOn) {
  const Pipe pipe;
  auto reader = runtime().Spawn({.name = "reader", .migrate = true}, [&] {
    char byte = 0;
    return Read(pipe.read_end(), &byte, 1);
  });
  EXPECT_THAT(DumpOnceItHas("parked in read"),
              HasSubstr(absl::StrCat(", descriptor ", pipe.read_end(), "\n")));
  pipe.WriteByte();
  EXPECT_EQ(reader->Join(), 1);
}

using BusyDumpTest = test::SchedulerTest;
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
    for (int i = 0; i < (test::kSanitized ? 3 : 30); ++i) {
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

TEST(DumpTest, SaysWhatARestingThreadWaitsFor) {
  const Pipe pipe;
  test::RunAndCheckForLeaks(*Runtime::Start({.cpu_vps = 2}).value(), [&] {
    auto idler = Spawn({.name = "idler"}, [&](WaitStatus woken) -> Turn<> {
      if (woken != WaitStatus::kOk) return kDone;
      return RestUntilReadable(pipe.read_end(), absl::Hours(2));
    });
    Yield();
    EXPECT_THAT(EntryWith(DumpOnceItHas("resting"), "idler"),
                ContainsRegex(absl::StrCat("^1 thread resting until readable\n  \"idler\" #",
                                           idler->ref().id(), " on cpu_vp ., descriptor ",
                                           pipe.read_end(), ", 1h59m.* left\n?$")));
    idler->Cancel();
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
  for (int i = 0; i < test::Scaled(200); ++i) {
    ASSERT_THAT(DumpThreads(), StartsWith("ukthreads: 20 threads on 3 cpu_vps\n"));
  }
  done = true;
}

class WatchdogTest : public testing::Test {
 protected:
  static constexpr absl::Duration kLimit = absl::Milliseconds(200);

  Stall NextStall() {
    Stall stall;
    EXPECT_EQ(stalls_.Receive(stall), WaitStatus::kOk);
    return stall;
  }

  Channel<Stall> stalls_{100};
  std::unique_ptr<Watchdog> watchdog_ =
      Watchdog::Start(
          {.limit = kLimit,
           .report =
               [this](const Stall& stall) { EXPECT_EQ(stalls_.Send(stall), WaitStatus::kOk); }})
          .value();
};

TEST_F(WatchdogTest, NamesAThreadThatComputesAndNoOther) {
  const auto scheduler = Start(3);  // One of them stays idle.
  std::atomic<bool> done = false;
  auto poller = scheduler->Spawn({.cpu_vp = 0}, [&] {
    while (!done) Yield();
  });
  auto cruncher = scheduler->Spawn({.name = "cruncher", .cpu_vp = 1}, [&] { Crunch(done); });
  const Stall stall = NextStall();
  EXPECT_EQ(stall.cause, Stall::Cause::kComputing);
  EXPECT_EQ(stall.cpu_vp, 1);
  EXPECT_EQ(stall.thread_id, cruncher->ref().id());
  EXPECT_EQ(stall.thread_name, "cruncher");
  EXPECT_GE(stall.duration, kLimit);
  EXPECT_THAT(stall.backtrace, HasSubstr("Crunch"));
  EXPECT_THAT(stall.ToString(), HasSubstr("uk::MaybeYield()"));

  Stall another;
  EXPECT_EQ(stalls_.Receive(another, 3 * kLimit), WaitStatus::kTimedOut) << another.ToString();
  done = true;
}

TEST_F(WatchdogTest, DoesNotNameAThreadThatOffersToYield) {
  const auto scheduler = Start(1);
  std::atomic<bool> done = false;
  auto cruncher = scheduler->Spawn([&] {
    while (!done) MaybeYield();
  });
  Stall stall;
  EXPECT_EQ(stalls_.Receive(stall, 3 * kLimit), WaitStatus::kTimedOut) << stall.ToString();
  done = true;
}

TEST_F(WatchdogTest, NamesAThreadEachTimeThatItBlocksInTheKernel) {
  const auto scheduler = Start(1);
  const Pipe pipe;
  auto reader = scheduler->Spawn({.name = "reader"}, [&] {
    pipe.BlockForByte();
    Yield();
    pipe.BlockForByte();
  });
  for (int i = 0; i < 2; ++i) {
    const Stall stall = NextStall();
    EXPECT_EQ(stall.cause, Stall::Cause::kBlockedInKernel);
    EXPECT_THAT(stall.ToString(),
                ContainsRegex("\"reader\" #[0-9]+ has blocked cpu_vp 0 in the kernel.*ReadUntil"));
    pipe.WriteByte();
  }
}

TEST_F(WatchdogTest, DoesNotMakeTheBlockedCallFail) {
  const auto scheduler = Start(1);
  const Pipe pipe;
  auto poller = scheduler->Spawn([&] {
    pollfd readable{.fd = pipe.read_end(), .events = POLLIN};
    return poll(&readable, 1, -1);
  });
  EXPECT_EQ(NextStall().cause, Stall::Cause::kBlockedInKernel);
  pipe.WriteByte();
  EXPECT_EQ(poller->Join(), 1);
}

TEST(WatchdogOptionsTest, ReportsToStandardErrorByDefault) {
  const CapturedStderr output;
  const auto watchdog = uk::Watchdog::Start({.limit = absl::Milliseconds(20)}).value();
  const auto scheduler = Start(1);
  std::atomic<bool> done = false;
  auto cruncher = scheduler->Spawn({.name = "cruncher"}, [&] { Crunch(done); });
  EXPECT_THAT(output.ReadUntil("without a switch"), StartsWith("ukthreads: thread \"cruncher\""));
  done = true;
}

TEST(WatchdogOptionsTest, RefusesALimitThatItCannotKeep) {
  for (const auto limit : {absl::Seconds(-1), absl::Microseconds(999), absl::InfiniteDuration()}) {
    EXPECT_TRUE(absl::IsInvalidArgument(Watchdog::Start({.limit = limit}).status())) << limit;
  }
}

// tests/sched covers steals, migrations and sleeps.
TEST(CountersTest, FollowTenThreadsThroughTheirLives) {
  RunAlone([] {
    const auto now = [] { return Scheduler::Current()->stats().cpu_vps.at(0); };
    const CpuVpStats before = now();
    Event order;
    std::vector<JoinHandle<WaitStatus>> threads;
    for (int i = 0; i < 10; ++i) {
      threads.push_back(Spawn([&] { return order.Wait(absl::Hours(1)); }).value());
    }
    EXPECT_EQ(now().start_queue, 10U);
    EXPECT_EQ(Scheduler::Current()->stats().threads, 11U);
    EXPECT_GE(Scheduler::Current()->stats().stacks.in_use, 11U);

    Yield();
    const CpuVpStats parked = now();
    EXPECT_EQ(parked.start_queue, 0U);
    EXPECT_EQ(parked.run_queue, 1U);
    EXPECT_EQ(parked.threads_started - before.threads_started, 10U);
    EXPECT_EQ(parked.parks - before.parks, 10U);
    EXPECT_EQ(parked.timers - before.timers, 10U);

    Yield();  // To the dispatcher and back.
    EXPECT_EQ(now().switches - parked.switches, 2U);

    order.Set();
    EXPECT_EQ(now().run_queue, 11U);
    threads.clear();
    EXPECT_EQ(now().threads_ended - before.threads_ended, 10U);
    EXPECT_GT(now().cached_stacks, parked.cached_stacks);
  });
}

}  // namespace
}  // namespace uk
