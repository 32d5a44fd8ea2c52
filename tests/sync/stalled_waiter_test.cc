// A waiter whose cpu_vp is held up keeps nobody else from a free lock, and is not starved either.

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <ostream>
#include <stdexcept>
#include <thread>
#include <utility>

#include "tests/sync/lock_pairs.h"
#include "uk/sched/scheduler.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/this_thread.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/once.h"
#include "uk/sync/semaphore.h"

namespace uk::test {
namespace {

// Holds up the caller's kernel thread.
void Block(int microseconds) {
  std::this_thread::sleep_for(std::chrono::microseconds(microseconds));
}

// A test's threads go on until it sets `served_`. Its own kernel thread directs them.
class StallTest : public testing::Test {
 protected:
  static constexpr int kCpuVps = 4, kIdle = kCpuVps - 1;

  // Whether to go on. The time limit only ends a run that fails.
  bool Unserved() {
    if (!served_ && give_up_.HasPassed() && !served_.exchange(true)) ADD_FAILURE() << "not served";
    return !served_;
  }

  // Returns once the new thread has suspended or ended.
  void Start(int cpu_vp, const std::function<void()>& body) {
    Event suspended;
    Launch(cpu_vp, [&, cpu_vp, body] {
      Launch(cpu_vp, [&] { suspended.Set(); });
      body();
    });
    suspended.Wait();
  }

  void Launch(int cpu_vp, const std::function<void()>& body) {
    EXPECT_TRUE(scheduler_->SpawnDetached({.cpu_vp = cpu_vp}, body).ok());
  }

  // Lets nothing else run on the caller's cpu_vp.
  void Hog() {
    hogging_.Release();
    while (Unserved()) Block(100);
  }
  void AwaitHog() { EXPECT_EQ(hogging_.Acquire(), WaitStatus::kOk); }

  void Stall(int cpu_vp) {
    Launch(cpu_vp, [this] { Hog(); });
    AwaitHog();
  }

  // Waits for every user thread.
  void Finish() {
    if (!std::exchange(finished_, true)) RunAndCheckForLeaks(*scheduler_, [] {});
  }

  std::atomic<bool> served_ = false;

 private:
  const std::unique_ptr<Scheduler> scheduler_ = Scheduler::Start({.cpu_vps = kCpuVps}).value();
  const Deadline give_up_ = absl::Seconds(20);
  Semaphore hogging_;
  bool finished_ = false;
};

// How the first holder, the stalled waiters and the other threads lock: a Mutex, a RecursiveMutex,
// or a SharedMutex to write or to read.
struct Roles {
  const char* name;
  const char* letters;

  friend std::ostream& operator<<(std::ostream& out, const Roles& it) { return out << it.name; }
};

constexpr Roles kRoles[] = {
    {"Mutex", "mmm"},
    {"RecursiveMutex", "ccc"},
    {"WriterWriterWriter", "www"},
    {"WriterWriterReader", "wwr"},
    {"WriterReaderWriter", "wrw"},
    {"ReaderWriterWriter", "rww"},
    {"ReaderWriterReader", "rwr"},
};

class StalledWaiterTest : public StallTest, public testing::WithParamInterface<Roles> {
 protected:
  LockPair Role(int index) {
    const char letter = GetParam().letters[index];
    if (letter == 'm') return Exclusive(mutex_);
    if (letter == 'c') return Exclusive(recursive_);
    return letter == 'w' ? Exclusive(shared_) : Shared(shared_);
  }

  // Takes the lock, and queues three waiters on each cpu_vp but the idle one, and then stalls it.
  void HoldBeforeStalledWaiters() {
    holder_.lock(Deadline::Never());
    for (int cpu_vp = 0; cpu_vp < kIdle; ++cpu_vp) {
      for (int i = 0; i < 3; ++i) Start(cpu_vp, [this] { stalled_.Visit(); });
      Stall(cpu_vp);
    }
  }

  // Leaves the lock free and kept for a waiter, whose cpu_vp the last holder then hogs.
  void ReserveForAStalledWaiter() {
    Launch(0, [this] {
      holder_.lock(Deadline::Never());
      Start(0, [this] { stalled_.Visit(); });
      holder_.unlock();
      if (holder_.lock(Deadline::Past())) {
        Yield();                       // The waiter loses,
        Sleep(absl::Milliseconds(2));  // and runs out of patience.
        holder_.unlock();
      }
      Hog();
    });
    AwaitHog();
  }

  void Serve(Deadline deadline = Deadline::Never()) {
    EXPECT_TRUE(other_.Visit(deadline));
    served_ = true;
  }

  void TearDown() override { Finish(); }

  Mutex mutex_;
  RecursiveMutex recursive_;
  SharedMutex shared_;
  const LockPair holder_ = Role(0), stalled_ = Role(1), other_ = Role(2);
};
INSTANTIATE_TEST_SUITE_P(Locks, StalledWaiterTest, testing::ValuesIn(kRoles),
                         testing::PrintToStringParamName());

TEST_P(StalledWaiterTest, WaiterOnAnIdleCpuVpGetsPastAllOfThem) {
  HoldBeforeStalledWaiters();
  Start(kIdle, [this] { Serve(); });
  holder_.unlock();
}

TEST_P(StalledWaiterTest, TimedWaiterGetsPastAllOfThem) {
  HoldBeforeStalledWaiters();
  Start(kIdle, [this] { Serve(absl::Hours(1)); });
  holder_.unlock();
}

TEST_P(StalledWaiterTest, KernelThreadGetsPastAllOfThem) {
  HoldBeforeStalledWaiters();
  const std::jthread waiter([this] { Serve(); });
  Block(5000);  // Most likely it waits by now. If not, it is a newcomer.
  holder_.unlock();
}

TEST_P(StalledWaiterTest, WaiterBehindOneThatGaveUpGetsPastAllOfThem) {
  HoldBeforeStalledWaiters();
  Event gave_up;
  Start(kIdle, [&] {
    EXPECT_FALSE(other_.Visit(absl::Milliseconds(5)));
    gave_up.Set();
  });
  Start(kIdle, [this] { Serve(); });
  gave_up.Wait();
  holder_.unlock();
}

TEST_P(StalledWaiterTest, EveryWaiterOfAnIdleCpuVpIsServed) {
  constexpr int kWaiters = 10;
  HoldBeforeStalledWaiters();
  const auto visits = std::make_shared<std::atomic<int>>();
  for (int i = 0; i < kWaiters; ++i) {
    Start(kIdle, [this, visits] {
      other_.Visit();
      if (++*visits == kWaiters) served_ = true;
    });
  }
  holder_.unlock();
}

TEST_P(StalledWaiterTest, UnlockerThatHogsTheWaitersCpuVpHoldsUpNobodyElse) {
  Launch(0, [this] {
    holder_.lock(Deadline::Never());
    Start(0, [this] { stalled_.Visit(); });
    Start(kIdle, [this] { Serve(); });
    holder_.unlock();
    Hog();
  });
  AwaitHog();
}

TEST_P(StalledWaiterTest, NewcomerGetsALockThatWasKeptForIt) {
  ReserveForAStalledWaiter();
  Start(kIdle, [this] { Serve(); });
}

TEST_P(StalledWaiterTest, NewcomerBehindOneThatGaveUpGetsALockThatWasKeptForIt) {
  ReserveForAStalledWaiter();
  Launch(kIdle, [this] {
    Launch(kIdle, [this] { Serve(); });
    other_.Visit(absl::Microseconds(200));  // Most likely it ends before the offer does.
  });
}

TEST_P(StalledWaiterTest, OneThatHasMissedItsTurnFailsNoFurtherTry) {
  ReserveForAStalledWaiter();
  while (!other_.Visit(Deadline::Past()) && Unserved()) Block(100);
  for (int i = 0; i < 100; ++i) EXPECT_TRUE(other_.Visit(Deadline::Past()));
  served_ = true;
}

// The waiter needs several times the first grace to get to the lock.
TEST_P(StalledWaiterTest, RelockingDoesNotStarveAWaiterOnASlowCpuVp) {
  holder_.lock(Deadline::Never());
  Start(0, [this] {
    stalled_.Visit();
    served_ = true;
  });
  std::atomic<int> relocks = 0;
  int turns_missed = 0;
  Start(0, [&] {
    for (Yield(); Unserved(); Yield()) {
      const int before = relocks;
      Block(10'000);
      if (relocks > before + 2) ++turns_missed;
    }
  });
  for (; Unserved(); ++relocks) {
    Block(200);
    holder_.unlock();
    holder_.lock(Deadline::Never());
  }
  holder_.unlock();
  Finish();
  EXPECT_LT(turns_missed, 20);  // By then its grace would be minutes.
}

TEST_P(StalledWaiterTest, RelockingByTriesDoesNotStarveAWaiterOnTheSameCpuVp) {
  Launch(0, [this] {
    holder_.lock(Deadline::Never());
    Start(0, [this] {
      stalled_.Visit();
      served_ = true;
    });
    holder_.unlock();
    // Each pause outlasts an offer, until there are no more.
    for (int i = 0; Unserved(); ++i) {
      if (i < 50) Block(1100);
      holder_.Visit(Deadline::Past());
    }
  });
}

TEST_F(StallTest, NotifiedWaiterRelocksPastAStalledOne) {
  Mutex mutex;
  ConditionVariable changed;
  Start(kIdle, [&] {
    const LockGuard lock(mutex);
    changed.Wait(mutex);
    served_ = true;
  });
  std::unique_lock lock(mutex);
  Start(0, [&] { const LockGuard stalled(mutex); });
  Stall(0);
  changed.NotifyOne();
  Start(kIdle, [] {});
  Start(kIdle, [] {});  // By the dispatcher's second turn the notified thread has run.
  lock.unlock();
  Finish();
}

TEST_F(StallTest, WriterThatHasMissedItsTurnHoldsBackNoReader) {
  SharedMutex mutex;
  const LockPair read = Shared(mutex);
  read.lock(Deadline::Never());
  Start(0, [&] { Exclusive(mutex).Visit(); });
  Stall(0);
  read.unlock();
  read.lock(Deadline::Never());
  Launch(kIdle, [&] {
    EXPECT_TRUE(read.Visit(Deadline::Past()));
    served_ = true;
  });
  while (Unserved()) Block(100);
  read.unlock();
  Finish();
}

TEST_F(StallTest, ReaderThatIsLateJoinsTheOthersAheadOfAWaitingWriter) {
  SharedMutex mutex;
  const LockPair read = Shared(mutex), write = Exclusive(mutex);
  write.lock(Deadline::Never());
  Start(0, [&] {
    read.Visit();
    served_ = true;
  });
  Start(1, [&] { write.Visit(); });
  Event stalled, inside;
  std::jthread prompt([&] {
    stalled.Wait();
    read.lock(Deadline::Never());
    inside.Set();
    while (Unserved()) Block(100);
    read.unlock();
  });
  Launch(0, [&] {
    stalled.Set();
    while (!inside.is_set() && Unserved()) Block(100);
    Block(5000);
  });
  stalled.Wait();
  Block(5000);
  write.unlock();
  prompt.join();
  Finish();
}

TEST_F(StallTest, OnceThatThrowsPassesToACallerThatCanRun) {
  Once once;
  const auto fail = [&] {
    for (int cpu_vp = 0; cpu_vp < kIdle; ++cpu_vp) {
      Start(cpu_vp, [&] { once.Call([] { ADD_FAILURE() << "ran after a success"; }); });
      Stall(cpu_vp);
    }
    Start(kIdle, [&] { once.Call([&] { served_ = true; }); });
    throw std::runtime_error("not this time");
  };
  EXPECT_THROW(once.Call(fail), std::runtime_error);
  Finish();
}

TEST_F(StallTest, RetryingAOnceThatThrowsStarvesNoCaller) {
  Once once;
  Start(0, [&] {
    while (Unserved()) {
      try {
        once.Call([] {
          Sleep(absl::Microseconds(100));
          throw std::runtime_error("never");
        });
      } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch)
      }
    }
  });
  Start(0, [&] { once.Call([&] { served_ = true; }); });
  Finish();
}

}  // namespace
}  // namespace uk::test
