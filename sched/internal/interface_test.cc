// What sched offers to the components above it, with stand-ins for those components.

#include "uk/sched/internal/interface.h"

#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>
#include <string>
#include <utility>

#include "uk/sched/offload.h"
#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/event.h"

namespace uk::internal {
namespace {

using test::RunAndCheckForLeaks;
using test::RunOn;
using test::RunThreads;
using test::Total;
using test::YieldUntil;

// Keeps one timer, which fires only when it is told to. For one kernel thread.
struct FakeHost final : TimerHost {
  void Arm(Timer& timer) override { armed = &timer; }
  void Disarm(Timer& timer) override { EXPECT_EQ(std::exchange(armed, nullptr), &timer); }

  void Fire() const {
    ASSERT_NE(armed, nullptr);
    ASSERT_TRUE(armed->parker->Claim(WaitStatus::kTimedOut));
    armed->parker->Unpark();
  }

  Timer* armed = nullptr;
};

class FakePoller final : public Poller {
 public:
  FakePoller(int cpu_vp, std::atomic<int>& alive)
      : Poller(/*does_io=*/true), cpu_vp(cpu_vp), alive_(alive) {
    ++alive_;
  }
  ~FakePoller() override { --alive_; }

  static FakePoller& OfCaller() { return *static_cast<FakePoller*>(ThisPoller()); }

  // Waits as for I/O that is ready at the next poll.
  WaitStatus AwaitPoll() {
    const Wait wait{.what = "poll"};
    waiter_ = ThreadView::Current();
    waiter_->Arm(wait);
    ++waiters_;
    return waiter_->Park(wait);
  }

  void Poll() override {
    EXPECT_TRUE(OnCpuVp());
    EXPECT_EQ(ThreadView::Current(), nullptr);
    if (!has_waiters()) return;
    had_work = CpuVpHasWork();
    --waiters_;
    if (waiter_->Claim(WaitStatus::kOk)) waiter_->Unpark();
    EXPECT_TRUE(CpuVpHasWork());
  }
  void Sleep(Deadline deadline) override {
    if (has_waiters()) return Poll();
    interrupted_.Wait(deadline);
  }
  void Interrupt() override { interrupted_.Post(); }

  const int cpu_vp;
  const pid_t made_on = gettid();
  bool had_work = false;  // When it last found its waiter.

 private:
  std::atomic<int>& alive_;
  Parker* waiter_ = nullptr;
  FutexEvent interrupted_;
};

class ExtensionTest : public testing::Test {
 protected:
  struct FakeExtension final : Extension {
    explicit FakeExtension(ExtensionTest& test) : test(test) {}
    ~FakeExtension() override {
      EXPECT_EQ(test.pollers, 0);
      test.destroyed = true;
    }

    absl::StatusOr<std::unique_ptr<Poller>> MakePoller(int cpu_vp) override {
      if (cpu_vp == test.failing_cpu_vp) return absl::UnavailableError("no poller");
      return std::make_unique<FakePoller>(cpu_vp, test.pollers);
    }
    void Stop() override { test.stopped = true; }

    ExtensionTest& test;
  };

  struct ExtendedScheduler final : Scheduler {
    explicit ExtendedScheduler(OwnedCore core) : Scheduler(std::move(core)) {}
  };

  std::unique_ptr<Scheduler> Start(int cpu_vps) {
    return std::make_unique<ExtendedScheduler>(
        Extension::StartScheduler({.cpu_vps = cpu_vps}, std::move(extension)).value());
  }

  int failing_cpu_vp = -1;
  std::atomic<int> pollers = 0;
  std::atomic<bool> stopped = false;
  bool destroyed = false;
  std::unique_ptr<Extension> extension = std::make_unique<FakeExtension>(*this);
};

TEST_F(ExtensionTest, MakesEachCpuVpsPollerOnItsKernelThread) {
  const Extension* const given = extension.get();
  const std::unique_ptr<Scheduler> scheduler = Start(3);
  EXPECT_EQ(Extension::Of(*scheduler), given);
  EXPECT_EQ(pollers, 3);
  for (int i = 0; i < 3; ++i) {
    scheduler
        ->Spawn({.cpu_vp = i},
                [i] {
                  EXPECT_TRUE(ThisPoller()->does_io());
                  EXPECT_EQ(FakePoller::OfCaller().cpu_vp, i);
                  EXPECT_EQ(FakePoller::OfCaller().made_on, gettid());
                })
        ->Join();
  }
}

TEST_F(ExtensionTest, IsStoppedAfterTheLastThreadAndDestroyedAfterItsPollers) {
  std::unique_ptr<Scheduler> scheduler = Start(2);
  bool ended = false;
  const auto linger = [&] {
    Sleep(absl::Milliseconds(5));
    EXPECT_FALSE(stopped);
    ended = true;
  };
  ASSERT_TRUE(scheduler->SpawnDetached(linger).ok());
  EXPECT_TRUE(scheduler->Shutdown().ok());
  EXPECT_TRUE(ended);
  EXPECT_TRUE(stopped);
  EXPECT_FALSE(destroyed);
  scheduler.reset();
  EXPECT_TRUE(destroyed);
}

TEST_F(ExtensionTest, APollerThatCannotBeMadeFailsTheStartAndLeavesNothing) {
  failing_cpu_vp = 2;
  EXPECT_EQ(Extension::StartScheduler({.cpu_vps = 4}, std::move(extension)).status(),
            absl::UnavailableError("no poller"));
  EXPECT_TRUE(destroyed);
}

TEST_F(ExtensionTest, ThePollerIsServedWhetherTheDispatcherIsIdleOrBusy) {
  RunAndCheckForLeaks(*Start(1), [] {
    FakePoller& poller = FakePoller::OfCaller();
    EXPECT_EQ(poller.AwaitPoll(), WaitStatus::kOk);
    EXPECT_FALSE(poller.had_work);

    JoinHandle<WaitStatus> waiter = *Spawn([&] { return poller.AwaitPoll(); });
    const Deadline give_up = absl::Seconds(20);
    YieldUntil([&] { return waiter.ref().HasEnded() || give_up.HasPassed(); });
    EXPECT_EQ(waiter.Join(), WaitStatus::kOk);
    EXPECT_TRUE(poller.had_work);
  });
}

TEST_F(ExtensionTest, WaitVpsKeepTheDeadlinesByTurns) {
  std::array<FakeHost, 2> hosts;
  extension->wait_vps = {&hosts[0], &hosts[1]};
  RunAndCheckForLeaks(*Start(1), [&] {
    for (int i = 0; i < 4; ++i) {
      FakeHost& host = hosts[i % 2];
      JoinHandle<WaitStatus> waiter = *Spawn([] { return Event().Wait(absl::Hours(1)); });
      Yield();
      EXPECT_EQ(hosts[1 - i % 2].armed, nullptr);
      host.Fire();
      EXPECT_EQ(waiter.Join(), WaitStatus::kTimedOut);
      EXPECT_EQ(host.armed, nullptr);
    }
    EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::timers), 0U);
  });
}

TEST_F(ExtensionTest, AWaiterYieldsSpinTimesBeforeItParks) {
  constexpr int kSpin = 5;
  extension->wait_spin = kSpin;
  RunAndCheckForLeaks(*Start(1), [] {
    for (const int rounds : {kSpin - 1, kSpin + 1}) {
      const std::uint64_t parks = Total(*Scheduler::Current(), &CpuVpStats::parks);
      Event event;
      JoinHandle<WaitStatus> waiter = *Spawn([&] { return event.Wait(); });
      for (int i = 0; i < rounds; ++i) Yield();
      event.Set();
      YieldUntil([&] { return waiter.ref().HasEnded(); });
      EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::parks) - parks, rounds > kSpin ? 1U : 0U);
      EXPECT_EQ(waiter.Join(), WaitStatus::kOk);
    }
  });
}

TEST(InterfaceTest, OnlyACpuVpHasAPollerAThreadAndADefaultSet) {
  const auto expect_none = [] {
    EXPECT_FALSE(OnCpuVp());
    EXPECT_EQ(ThisPoller(), nullptr);
    EXPECT_EQ(ThreadView::Current(), nullptr);
    EXPECT_EQ(DefaultSetOfCaller(), nullptr);
  };
  expect_none();
  RunOn({.cpu_vps = 2}, [&] {
    Scheduler& scheduler = *Scheduler::Current();
    EXPECT_EQ(Extension::Of(scheduler), nullptr);
    ASSERT_TRUE(OnCpuVp());
    EXPECT_FALSE(ThisPoller()->does_io());
    EXPECT_EQ(ThreadView::Current(), &Parker::Current());
    EXPECT_EQ(Spawn({.set = *scheduler.CreateSet({1})}, DefaultSetOfCaller)->Join(),
              scheduler.default_set());
    Offload(expect_none);
  });
}

TEST(InterfaceTest, ASlotNamesItsThreadUntilAnotherTakesIt) {
  RunOn({.cpu_vps = 1}, [] {
    const ThreadRef first = Spawn(CurrentThread)->Join();
    const std::uintptr_t slot = SlotOf(first);
    EXPECT_EQ(slot % kSlotAlignment, 0U);
    EXPECT_NE(slot, SlotOf(CurrentThread()));
    EXPECT_EQ(ThreadInSlot(slot), first);
    const JoinHandle<> second = *Spawn([] {});
    ASSERT_EQ(SlotOf(second.ref()), slot);
    EXPECT_EQ(ThreadInSlot(slot), second.ref());
  });
}

std::string DescribeCaller() {
  const ThreadView& self = *ThreadView::Current();
  return std::string(self.GivenName()) + (self.MayMigrate() ? "+migrates" : "") +
         (self.IsSettled() ? "+settled" : "") + (self.TakesTurns() ? "+turns" : "");
}

TEST(ThreadViewTest, ShowsHowTheThreadWasCreated) {
  RunOn({.cpu_vps = 2}, [] {
    CpuVpSet* const single = *Scheduler::Current()->CreateSet({1});
    EXPECT_EQ(Spawn(DescribeCaller)->Join(), "");
    EXPECT_EQ(Spawn({.name = "a", .cpu_vp = 1}, DescribeCaller)->Join(), "a+settled");
    EXPECT_EQ(Spawn({.cpu_vp = 1, .migrate = true}, DescribeCaller)->Join(), "+migrates");
    EXPECT_EQ(Spawn({.set = single, .migrate = true}, DescribeCaller)->Join(), "+settled");
    EXPECT_EQ(Spawn([]() -> Turn<std::string> { return DescribeCaller(); })->Join(), "+turns");
  });
}

TEST(ThreadViewTest, HasTheIdOfItsThreadRefAndKeepsItInAForkedChild) {
  RunOn({.cpu_vps = 1}, [] {
    const std::uint64_t id = CurrentThread().id();
    EXPECT_EQ(Parker::Current().id(), id);
    EXPECT_NE(Offload([] { return Parker::Current().id(); }), id);
    const pid_t child = fork();
    if (child == 0) _exit(Parker::Current().id() == id ? 0 : 1);
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
  });
}

TEST(ThreadViewTest, PinsNest) {
  RunOn({.cpu_vps = 2}, [] {
    Spawn({.migrate = true}, [] {
      ThreadView& self = *ThreadView::Current();
      self.AddPin();
      self.AddPin();
      self.RemovePin();
      EXPECT_FALSE(self.MayMigrate());
      self.RemovePin();
      EXPECT_TRUE(self.MayMigrate());
    })->Join();
  });
}

TEST(ThreadViewTest, AThreadThatHoldsAKernelLockDoesNotGiveWay) {
  RunOn({.cpu_vps = 1}, [] {
    Event set;
    set.Set();
    bool ran = false;
    const JoinHandle<> neighbour = *Spawn([&] { ran = true; });
    for (const int locks : {1, 0}) {
      ThreadView::Current()->KernelLocks() = locks;
      for (int i = 0; i < 2 * kBudget; ++i) set.Wait();
      EXPECT_EQ(ran, locks == 0);
    }
  });
}

TEST(ThreadViewTest, ItsHostKeepsTheDeadlineOfItsWait) {
  RunOn({.cpu_vps = 1}, [] {
    FakeHost host;
    const Deadline deadline = absl::Hours(1);
    JoinHandle<WaitStatus> waiter = *Spawn([&] {
      ThreadView& self = *ThreadView::Current();
      EXPECT_EQ(self.Host(), nullptr);
      self.SetHost(&host);
      EXPECT_EQ(self.Host(), &host);
      return Event().Wait(deadline);
    });
    Yield();
    EXPECT_TRUE(host.armed != nullptr && host.armed->deadline == deadline);
    waiter.Cancel();
    EXPECT_EQ(waiter.Join(), WaitStatus::kCancelled);
    EXPECT_EQ(host.armed, nullptr);
  });
}

TEST(ThreadViewTest, ASmallFunctionLiesInTheThreadsSlot) {
  RunOn({.cpu_vps = 1}, [] {
    Spawn([captured = 0] {
      const std::uintptr_t slot = SlotOf(CurrentThread());
      EXPECT_LT(reinterpret_cast<std::uintptr_t>(&captured) - slot, 8 * kSlotAlignment);
    })->Join();
  });
}

TEST(InterfaceTest, AnObserverLearnsOfAThreadBeforeItIsQueued) {
  struct Observer final : CreationObserver {
    void Created(ThreadRef created) override {
      thread = created;
      EXPECT_EQ(Total(*Scheduler::Current(), &CpuVpStats::start_queue), 0);
    }
    void NotAdmitted(WaitStatus /*why*/) override { ADD_FAILURE(); }
    ThreadRef thread;
  } observer;
  const auto body = [&] {
    EXPECT_EQ(observer.thread, CurrentThread());
    EXPECT_TRUE(ThreadView::Current()->WasObserved());
  };
  RunOn({.cpu_vps = 1}, [&] {
    EXPECT_FALSE(ThreadView::Current()->WasObserved());
    EXPECT_TRUE(CreateObservedThread({}, ThreadKind::kDetach, TaskMaker::For(body), observer).ok());
  });
}

TEST(ThreadViewTest, LooksAheadToTheThirdThreadAfterTheCaller) {
  RunOn({.cpu_vps = 1}, [] {
    std::array<const void*, 4> threads{};
    RunThreads(threads.size(), {}, [&](int self) {
      threads[self] = ThreadView::Current();
      Yield();
      if (self != 0) return;
      EXPECT_EQ(ThreadView::Current()->LookAhead().thread, threads[3]);
    });
  });
}

// The descriptor of a request picks how its watch behaves.
class FakeWatch final : public RestWatch {
 public:
  enum Kind { kSilent, kSilentButReady, kFires, kFailsAtOnce, kFailsLate };

  explicit FakeWatch(int kind) : kind_(kind) { ++alive; }
  ~FakeWatch() override { --alive; }

  static RestWatch* Make(void* storage, const RestRequest& request) {
    return new (storage) FakeWatch(request.fd);
  }

  bool Start() override {
    Parker& self = Parker::Current();
    if ((kind_ == kFires || kind_ == kFailsLate) && self.Claim(WaitStatus::kOk)) self.Unpark();
    return kind_ != kFailsAtOnce;
  }
  bool FailedLate() const override { return kind_ == kFailsLate; }
  WaitStatus Await(const Wait& /*wait*/) override { return WaitStatus::kInterrupted; }
  bool IsReady() const override { return kind_ == kSilentButReady; }

  static inline int alive = 0;

 private:
  const int kind_;
};

WaitStatus RestOn(FakeWatch::Kind kind) {
  auto rester = Spawn([kind, rested = false](WaitStatus woken) mutable -> Turn<WaitStatus> {
    EXPECT_EQ(FakeWatch::alive, 0);
    if (std::exchange(rested, true)) return woken;
    return Rest({.deadline = absl::Milliseconds(1), .make_watch = FakeWatch::Make, .fd = kind});
  });
  return rester->Join();
}

TEST(RestWatchTest, ARestTimesOutOnlyIfTheDescriptorIsNotReady) {
  RunOn({.cpu_vps = 1}, [] {
    EXPECT_EQ(RestOn(FakeWatch::kFires), WaitStatus::kOk);
    EXPECT_EQ(RestOn(FakeWatch::kSilent), WaitStatus::kTimedOut);
    EXPECT_EQ(RestOn(FakeWatch::kSilentButReady), WaitStatus::kOk);
  });
}

TEST(RestWatchTest, AWatchThatFailsIsAwaitedOnTheStack) {
  RunOn({.cpu_vps = 1}, [] {
    EXPECT_EQ(RestOn(FakeWatch::kFailsAtOnce), WaitStatus::kInterrupted);
    EXPECT_EQ(RestOn(FakeWatch::kFailsLate), WaitStatus::kInterrupted);
  });
}

}  // namespace
}  // namespace uk::internal
