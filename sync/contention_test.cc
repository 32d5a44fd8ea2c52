// Many threads on one primitive: nothing is lost or doubled, and nobody starves.
// sched/sync_tests runs these cases on user threads too.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <stdexcept>
#include <utility>
#include <vector>

#include "uk/sync/barrier.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/channel.h"
#include "uk/sync/event.h"
#include "uk/sync/once.h"
#include "uk/sync/select.h"
#include "uk/sync/semaphore.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/testing/cast.h"
#include "uk/sync/testing/scale.h"
#include "uk/sync/wait_group.h"

namespace uk::test {
namespace {

using enum WaitStatus;

// Gives other threads a chance to get in the way, now and then.
void Linger(int round) {
  if (round % 8 == 0) Dawdle(Jitter(round, 20));
}

class ContentionTest : public CastTest {
 protected:
  static constexpr int kThreads = 6;

  template <typename Lock>
  static void CountUnder() {
    const int rounds = Scaled(3000);
    Lock lock;
    int count = 0;
    Together(Parts(kThreads, [&] {
      for (int round = 0; round < rounds; ++round) {
        std::unique_lock held(lock, std::defer_lock);
        if (round % 2 == 0) held.lock();
        for (int i = 1; !held.owns_lock(); ++i) {
          if (!held.try_lock_for(absl::ToChronoNanoseconds(Jitter(i, 50)))) Dawdle();
        }
        const int seen = count;
        Linger(round);
        count = seen + 1;
      }
    }));
    EXPECT_EQ(count, kThreads * rounds);
  }

  // The first thread never suspends between unlocking and locking again.
  template <typename Greedy, typename Modest>
  static void RelockBesideAWaiter() {
    typename Greedy::mutex_type mutex;
    Event held, waiting;
    bool served = false;
    const auto relock = [&] {
      Greedy lock(mutex);
      held.Set();
      waiting.Wait();  // On one cpu_vp, the other thread has no later chance to run.
      while (!served) {
        lock.unlock();
        lock.lock();
      }
    };
    const auto wait = [&] {
      held.Wait();
      waiting.Set();
      const Modest lock(mutex);
      served = true;
    };
    Together({relock, wait});
    EXPECT_TRUE(served);
  }

  // Runs `step` until it returns true, on each of several threads, while another thread cancels
  // steps at random and scope deadlines cut others short.
  static void Harass(const std::vector<std::function<bool()>>& steps) {
    struct Victim {
      Mutex mutex;
      CancelScope* scope = nullptr;

      void Expose(CancelScope* exposed) {
        const LockGuard lock(mutex);
        scope = exposed;
      }
    };
    std::vector<Victim> victims(steps.size());
    WaitGroup working(steps.size());
    Parts parts;
    for (std::size_t i = 0; i < steps.size(); ++i) {
      parts.emplace_back([&, i] {
        for (int round = 0, done = 0; done == 0; ++round) {
          CancelScope scope(round % 2 == 0 ? Deadline(Jitter(round, 50)) : Deadline::Never());
          victims[i].Expose(&scope);
          done = steps[i]() ? 1 : 0;
          victims[i].Expose(nullptr);
          Linger(round);
        }
        working.Done();
      });
    }
    parts.emplace_back([&] {
      for (int round = 0; working.Wait(Jitter(round, 50)) != kOk; ++round) {
        Victim& victim = victims[round % victims.size()];
        const LockGuard lock(victim.mutex);
        if (victim.scope != nullptr) victim.scope->Cancel();
      }
    });
    Together(parts);
  }
};
UK_WITH_EVERY_CAST(ContentionTest);

TEST_P(ContentionTest, MutexesAdmitOneThreadAtATime) {
  CountUnder<Mutex>();
  CountUnder<RecursiveMutex>();
  CountUnder<SharedMutex>();
}

TEST_P(ContentionTest, ReadersNeverSeeHalfAWrite) {
  const int rounds = Scaled(2000);
  SharedMutex mutex;
  int first = 0, second = 0;
  Parts parts(4, [&] {
    for (int round = 0; round < rounds; ++round) {
      const std::shared_lock reading(mutex);
      const int seen = first;
      Linger(round);
      EXPECT_EQ(second, seen);
    }
  });
  parts.resize(6, [&] {
    for (int round = 0, written = 0; written < rounds; ++round) {
      const std::unique_lock writing(mutex, absl::ToChronoNanoseconds(Jitter(round, 50)));
      if (!writing.owns_lock()) {
        Dawdle();
        continue;
      }
      ++first;
      Linger(written++);
      ++second;
    }
  });
  Together(parts);
  EXPECT_EQ(second, 2 * rounds);
}

TEST_P(ContentionTest, RelockingInATightLoopStarvesNoWaiter) {
  RelockBesideAWaiter<std::unique_lock<Mutex>, std::unique_lock<Mutex>>();
  RelockBesideAWaiter<std::unique_lock<RecursiveMutex>, std::unique_lock<RecursiveMutex>>();
  RelockBesideAWaiter<std::unique_lock<SharedMutex>, std::unique_lock<SharedMutex>>();
  RelockBesideAWaiter<std::unique_lock<SharedMutex>, std::shared_lock<SharedMutex>>();
  RelockBesideAWaiter<std::shared_lock<SharedMutex>, std::unique_lock<SharedMutex>>();
}

// One thread may wake the waiter while the other, on the waiter's cpu_vp, keeps it from running.
TEST_P(ContentionTest, TwoThreadsThatRelockStarveNoWaiter) {
  for (int round = 0; round < std::max(Scaled(20), 2); ++round) {
    Mutex mutex;
    Meeting meeting(3);
    Event waiting;
    bool served = false;
    const auto relock = [&](std::unique_lock<Mutex>& lock) {
      while (!served) {
        lock.unlock();
        lock.lock();
      }
    };
    const auto wait = [&] {
      meeting.Arrive();
      waiting.Set();
      const LockGuard lock(mutex);
      served = true;
    };
    const auto hold_first = [&] {
      std::unique_lock lock(mutex);
      meeting.Arrive();
      waiting.Wait();
      Dawdle(Jitter(round, 100));
      relock(lock);
    };
    const auto join_in = [&] {
      meeting.Arrive();
      waiting.Wait();
      Dawdle(absl::Microseconds(1));  // A waiter that can run gets as far as the mutex.
      std::unique_lock lock(mutex, std::defer_lock);
      for (const Deadline until = absl::Milliseconds(1); !lock.try_lock() && !until.HasPassed();) {
      }
      if (!lock.owns_lock()) lock.lock();
      relock(lock);
    };
    Together({wait, hold_first, join_in});
    EXPECT_TRUE(served);
  }
}

TEST_P(ContentionTest, OnceRoutineThatSleepsAndThrowsAtFirstSucceedsOnce) {
  constexpr int kCallers = 100;
  Once once;
  Meeting meeting(kCallers);
  int runs = 0;
  std::atomic<int> thrown = 0;
  Together(Parts(kCallers, [&] {
    meeting.Arrive();
    try {
      once.Call([&] {
        Event().Wait(absl::Milliseconds(2));
        if (++runs == 1) throw std::runtime_error("not this time");
      });
      EXPECT_EQ(runs, 2);
    } catch (const std::runtime_error&) {
      ++thrown;
    }
  }));
  EXPECT_EQ(runs, 2);
  EXPECT_EQ(thrown, 1);
}

TEST_P(ContentionTest, CancellationNeitherLosesNorMakesAPermit) {
  constexpr int kPermits = 2;
  Semaphore semaphore(kPermits);
  std::atomic<int> inside = 0, entries = 0;
  Harass({kThreads, [&] {
            if (semaphore.Acquire() != kOk) return false;
            EXPECT_LE(++inside, kPermits);
            Dawdle(absl::Microseconds(5));
            --inside;
            semaphore.Release();
            return ++entries >= Scaled(5000);
          }});
  for (int i = 0; i < kPermits; ++i) EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kOk);
  EXPECT_EQ(semaphore.Acquire(Deadline::Past()), kTimedOut);
}

TEST_P(ContentionTest, CancellationLetsNoThreadThroughABarrierAheadOfTheOthers) {
  const int rounds = Scaled(500);
  Barrier barrier(kThreads);
  std::vector<std::atomic<int>> passed(rounds), serials(rounds);
  std::vector<std::function<bool()>> steps(kThreads, [&, round = 0, tries = 0]() mutable {
    std::optional<CancelScope> shield;  // Now and then, so that every round is sure to end.
    if (++tries % 4 == 0) shield.emplace(CancelScope::Shielded{});
    const Deadline deadline = tries % 2 == 0 ? Deadline::Never() : Jitter(tries, 100);
    const auto [status, serial] = barrier.Wait(deadline);
    serials[round] += serial ? 1 : 0;
    if (status != kOk) return false;
    if (round > 0) {
      EXPECT_EQ(passed[round - 1], kThreads);
    }
    ++passed[round];
    return ++round == rounds;
  });
  Harass(steps);
  EXPECT_EQ(std::count(serials.begin(), serials.end(), 1), rounds);
}

// Numbers the parcels that a few senders pass to a few receivers.
class Post {
 public:
  using Parcel = std::unique_ptr<int>;  // A value that was moved too soon shows as null.
  using Transfer = std::function<WaitStatus(Parcel&)>;

  // Steps for Harass. The last sender to finish calls `close`.
  std::vector<std::function<bool()>> Steps(const Transfer& send, const Transfer& receive,
                                           const std::function<void()>& close) {
    std::vector<std::function<bool()>> steps;
    for (int i = 0; i < kPairs; ++i) {
      steps.emplace_back([=, this] {
        Parcel& parcel = in_hand_[i];
        if (parcel == nullptr) parcel = std::make_unique<int>(next_++);
        if (*parcel >= count_) {
          if (++finished_senders_ == kPairs) close();
          return true;
        }
        const WaitStatus status = send(parcel);
        EXPECT_EQ(parcel == nullptr, status == kOk);
        return false;
      });
      steps.emplace_back([=, this] {
        Parcel parcel;
        const WaitStatus status = receive(parcel);
        EXPECT_EQ(parcel != nullptr, status == kOk);
        if (parcel != nullptr) ++arrivals_[*parcel];
        return status == kClosed;
      });
    }
    return steps;
  }

  bool EachArrivedOnce() const { return std::ranges::count(arrivals_, 1) == count_; }

 private:
  static constexpr int kPairs = 3;

  const int count_ = Scaled(5000);
  std::atomic<int> next_ = 0;
  std::atomic<int> finished_senders_ = 0;
  Parcel in_hand_[kPairs];
  std::vector<int> arrivals_ = std::vector<int>(count_);
};

TEST_P(ContentionTest, CancellationLosesNoValueOfAChannel) {
  for (const std::size_t capacity : {0, 2}) {
    Channel<Post::Parcel> channel(capacity);
    Post post;
    Harass(post.Steps([&](Post::Parcel& parcel) { return channel.Send(std::move(parcel)); },
                      [&](Post::Parcel& parcel) { return channel.Receive(parcel); },
                      [&] { channel.Close(); }));
    EXPECT_TRUE(post.EachArrivedOnce()) << "capacity " << capacity;
  }
}

TEST_P(ContentionTest, CancellationLosesNoValueOfASelect) {
  Channel<Post::Parcel> direct;
  Channel<Post::Parcel> buffered(1);
  Post post;
  const auto send = [&](Post::Parcel& parcel) {
    // NOLINTNEXTLINE(bugprone-use-after-move): only the chosen case moves.
    return Select({Sending(direct, std::move(parcel)), Sending(buffered, std::move(parcel))})
        .status;
  };
  const auto receive = [&](Post::Parcel& parcel) {
    return Select({Receiving(buffered, parcel), Receiving(direct, parcel)}).status;
  };
  Harass(post.Steps(send, receive, [&] { buffered.Close(); }));
  EXPECT_TRUE(post.EachArrivedOnce());
}

TEST_P(ContentionTest, CancellationLosesNoValueBehindAConditionVariable) {
  Mutex mutex;
  ConditionVariable filled, emptied;
  Post::Parcel slot;
  bool closed = false;
  Post post;
  const auto send = [&](Post::Parcel& parcel) {
    std::unique_lock lock(mutex);
    const WaitStatus status = emptied.Wait(lock, [&] { return slot == nullptr; });
    if (status != kOk) return status;
    slot = std::move(parcel);
    filled.NotifyOne();
    return kOk;
  };
  const auto receive = [&](Post::Parcel& parcel) {
    std::unique_lock lock(mutex);
    const WaitStatus status = filled.Wait(lock, [&] { return slot != nullptr || closed; });
    if (status != kOk) return status;
    parcel = std::exchange(slot, nullptr);
    emptied.NotifyOne();
    return parcel != nullptr ? kOk : kClosed;
  };
  Harass(post.Steps(send, receive, [&] {
    const LockGuard lock(mutex);
    closed = true;
    filled.NotifyAll();
  }));
  EXPECT_TRUE(post.EachArrivedOnce());
}

}  // namespace
}  // namespace uk::test
