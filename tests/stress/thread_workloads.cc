// Workloads of sync and sched.

#include <mutex>
#include <stdexcept>

#include "uk/tests/stress/round.h"
#include "uk/ukthreads.h"

namespace uk::test {
namespace {

void PassMessages(Actor& leader) {
  Channel<int> first(leader.Below(3));
  Channel<int> second(leader.Below(8));
  const int senders = 1 + leader.Below(4);
  const int each = 1 + leader.Below(100);
  std::vector<Tally> received(static_cast<std::size_t>(senders) * each);
  const auto receive = [&](Actor& actor) {
    int value = -1;
    SelectList both;
    both.AddReceiving(first, value);
    both.AddReceiving(second, value);
    for (bool open[] = {true, true}; open[0] || open[1];) {
      int index = 0;
      const WaitStatus status = actor.Await([&](Deadline deadline) {
        index = open[0] ? 0 : 1;
        if (!open[1 - index]) return (index == 0 ? first : second).Receive(value, deadline);
        const Selected got =
            actor.Below(2) == 0
                ? Select(both, deadline)
                : Select({Receiving(first, value), Receiving(second, value)}, deadline);
        index = got.index;
        return got.status;
      });
      open[index] = status == WaitStatus::kOk;
      if (open[index]) received[value] += 1;
    }
  };
  const auto send = [&](int value, Actor& actor) {
    const int way = actor.Below(3);
    return actor.Await([&](Deadline deadline) {
      if (way < 2) return (way == 0 ? first : second).Send(value, deadline);
      return Select({Sending(first, value), Sending(second, value)}, deadline).status;
    });
  };
  {
    Crew receivers(leader);
    for (int i = leader.Below(4); i >= 0; --i) receivers.Add("receiver", receive);
    {
      Crew crew(leader);
      for (int i = 0; i < senders; ++i) {
        crew.Add("sender", [&, i](Actor& actor) {
          for (int value = i * each; value < (i + 1) * each; ++value) {
            Expect(send(value, actor) == WaitStatus::kOk, "an open channel takes a message");
          }
        });
      }
    }
    first.Close();
    second.Close();
  }
  for (const Tally& times : received) ExpectEqual(times.get(), 1, "arrivals of a message");
  totals.messages += std::ssize(received);
}

// Adds one to `count`, slowly enough for a second holder of the lock to spoil it.
template <typename Lock>
void CountUnder(Lock& lock, int& count, Actor& actor) UK_NO_THREAD_SAFETY_ANALYSIS {
  actor.Await([&](Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
    return lock.try_lock_until(deadline) ? WaitStatus::kOk : WaitStatus::kTimedOut;
  });
  const int before = count;
  actor.Dawdle();
  count = before + 1;
  lock.unlock();
}

template <typename Lock>
void CountQuickly(Lock& lock, int& count) {
  const LockGuard guard(lock);
  ++count;
}

void ContendForLocks(Actor& leader) {
  Mutex mutex;
  RecursiveMutex recursive;
  SharedMutex shared;
  SpinLock spin;
  FifoLock fifo;
  Once once;
  int counts[5] = {};
  int once_calls = 0;
  const int actors = 2 + leader.Below(5);
  const int each = 1 + leader.Below(20);
  const auto contend = [&](Actor& actor) {
    const auto routine = [&] {
      Yield();
      ++once_calls;
    };
    actor.Await([&](Deadline deadline) {
      return once.TryCall(routine, deadline) ? WaitStatus::kOk : WaitStatus::kTimedOut;
    });
    for (int i = 0; i < each; ++i) {
      CountUnder(mutex, counts[0], actor);
      CountUnder(shared, counts[1], actor);
      {
        const SharedLockGuard reading(shared);
        const int before = counts[1];
        actor.Dawdle();
        ExpectEqual(counts[1], before, "what a reader sees");
      }
      CountQuickly(spin, counts[2]);
      CountQuickly(fifo, counts[3]);
      const LockGuard outer(recursive);
      CountUnder(recursive, counts[4], actor);
    }
  };
  {
    Crew crew(leader);
    for (int i = 0; i < actors; ++i) crew.Add("contender", contend);
  }
  for (const int count : counts) ExpectEqual(count, long{actors} * each, "increments under a lock");
  ExpectEqual(once_calls, 1, "calls of a once-routine");
}

void MarchInStep(Actor& leader) {
  const int actors = 1 + leader.Below(4);
  const int steps = 1 + leader.Below(10);
  Barrier barrier(actors);
  std::vector<int> taken(actors);
  Tally serials;
  const auto meet = [&](Actor& actor) {
    actor.Await([&](Deadline deadline) {
      const auto [status, serial] = barrier.Wait(deadline);
      serials += serial ? 1 : 0;
      return status;
    });
  };
  {
    Crew crew(leader);
    for (int i = 0; i < actors; ++i) {
      crew.Add("marcher", [&, i](Actor& actor) {
        for (int step = 1; step <= steps; ++step) {
          taken[i] = step;
          meet(actor);
          ExpectEqual(taken[(i + 1) % actors], step, "a neighbour's steps");
          meet(actor);
        }
      });
    }
  }
  ExpectEqual(serials.get(), std::int64_t{2} * steps, "serial threads");
}

// Each notification is for one token, so one that is swallowed leaves a taker waiting for ever.
void HandOutTokens(Actor& leader) {
  Mutex mutex;
  ConditionVariable available;
  int tokens = 0;
  const int limit = 1 + leader.Below(3);
  Semaphore room(limit);
  const int pairs = 1 + leader.Below(4);
  const int each = 1 + leader.Below(50);
  Event start;
  WaitGroup taken(static_cast<std::size_t>(pairs) * each);
  Crew crew(leader);
  for (int i = 0; i < pairs; ++i) {
    crew.Add("giver", [&](Actor& actor) {
      actor.Await([&](Deadline deadline) { return start.Wait(deadline); });
      for (int token = 0; token < each; ++token) {
        actor.Await([&](Deadline deadline) { return room.Acquire(deadline); });
        const LockGuard lock(mutex);
        Expect(++tokens <= limit, "a semaphore keeps its count");
        available.NotifyOne();
      }
    });
    crew.Add("taker", [&](Actor& actor) {
      for (int token = 0; token < each; ++token) {
        actor.Await([&](Deadline deadline) {
          std::unique_lock lock(mutex);
          const WaitStatus status = available.Wait(
              lock, [&] { return tokens > 0; }, deadline);
          if (status == WaitStatus::kOk) --tokens;
          return status;
        });
        room.Release();
        taken.Done();
      }
    });
  }
  start.Set();
  leader.Await([&](Deadline deadline) { return taken.Wait(deadline); });
  ExpectEqual(tokens, 0, "tokens left");
  totals.messages += long{pairs} * each;
}

struct Census {
  Tally born;
  Tally buried;
};

struct Headstone {
  ~Headstone() {
    Yield();
    census->buried += 1;
  }
  Census* census;
};

// Returns the number of leaves.
int Branch(Census& census, Actor actor, int depth) {
  static const ThreadLocal<Headstone> headstone;
  headstone->census = &census;
  census.born += 1;
  if (depth == 0) return actor.OneIn(8) ? Offload([] { return 1; }) : 1;

  const auto child = [&] {
    return [&census, depth, own = actor.Fork()] { return Branch(census, own, depth - 1); };
  };
  ThreadOptions suspended = actor.AnyOptions();
  suspended.suspended = true;
  JoinHandle<int> resumed = Spawn(suspended, child()).value();
  JoinHandle<int> thrower = Spawn(actor.AnyOptions(), [grow = child()]() -> int {
                              throw std::range_error(std::to_string(grow()));
                            }).value();
  Expect(resumed.Resume().ok(), "a suspended thread can be resumed");
  actor.Await([&](Deadline deadline) { return resumed.Wait(deadline); });
  try {
    return thrower.Join();
  } catch (const std::range_error& leaves) {
    return resumed.Join() + std::stoi(leaves.what());
  }
}

void GrowTree(Actor& leader) {
  Census census;
  const int depth = leader.Below(6);
  auto root = Spawn([&] { return Branch(census, leader.Fork(), depth); });
  ExpectEqual(root->Join(), 1 << depth, "leaves");
  ExpectEqual(census.born.get(), (2 << depth) - 1, "threads started");
  ExpectEqual(census.buried.get(), census.born.get(), "threads ended");
}

void CancelGroup(Actor& leader) {
  Channel<int> silent;
  Tally cancelled;
  Event detached_ran;
  const int children = 1 + leader.Below(20);
  ThreadGroup group;
  for (int i = 0; i < children; ++i) {
    const auto wait = [&, sleeps = leader.OneIn(2)] {
      int value = 0;
      const WaitStatus status = sleeps ? Sleep(absl::Hours(1)) : silent.Receive(value);
      cancelled += status == WaitStatus::kCancelled ? 1 : 0;
    };
    Expect(group.Spawn(leader.AnyOptions(), wait).ok(), "a child is created");
    leader.Dawdle();
  }
  Expect(SpawnDetached(leader.AnyOptions(), [&] { detached_ran.Set(); }).ok(), "one is detached");
  Expect(group.Spawn([] { return absl::DataLossError(""); }).ok(), "a child is created");
  Expect(absl::IsDataLoss(group.Join()), "a group reports its first error");
  ExpectEqual(cancelled.get(), children, "children cancelled");
  leader.Await([&](Deadline deadline) { return detached_ran.Wait(deadline); });
}

constexpr Workload kWorkloads[] = {{"messages", PassMessages}, {"locks", ContendForLocks},
                                   {"barrier", MarchInStep},   {"tokens", HandOutTokens},
                                   {"tree", GrowTree},         {"group", CancelGroup}};

}  // namespace

std::span<const Workload> ThreadWorkloads() { return kWorkloads; }

}  // namespace uk::test
