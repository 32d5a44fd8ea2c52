// Threads and what they wait on. One iteration is one operation, so a round trip counts as two.
// tools/bench runs these beside the peers.

#include <benchmark/benchmark.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sync/channel.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/event.h"
#include "uk/sync/mutex.h"
#include "uk/sync/wait_group.h"

namespace {

using Threads = std::vector<uk::JoinHandle<>>;

void RunOn(std::int64_t cpu_vps, benchmark::State& state, const std::function<void()>& main) {
  const auto scheduler = uk::Scheduler::Start({.cpu_vps = static_cast<int>(cpu_vps)});
  const absl::Status status = scheduler.ok() ? (*scheduler)->Run(main) : scheduler.status();
  if (!status.ok()) state.SkipWithError(status.ToString().c_str());
}

// Away from the main thread, if there is a second cpu_vp.
uk::ThreadOptions OnLastCpuVp() { return {.cpu_vp = uk::Scheduler::Current()->cpu_vp_count() - 1}; }

void LetAllStart() {
  while (uk::Scheduler::Current()->stats().cpu_vps[0].start_queue != 0) uk::Yield();
}

// The argument is the number of threads.
void Yield(benchmark::State& state) {
  RunOn(1, state, [&] {
    const std::int64_t count = state.range(0);
    bool done = false;
    Threads others(count - 1);
    for (auto& other : others) {
      other = *uk::Spawn([&done] {
        while (!done) uk::Yield();
      });
    }
    LetAllStart();
    while (state.KeepRunningBatch(count)) uk::Yield();
    done = true;
  });
}
BENCHMARK(Yield)->Arg(2)->RangeMultiplier(10)->Range(10, 10'000)->UseRealTime();

// The few calls that find their time slice used up are part of the figure.
void MaybeYield(benchmark::State& state) {
  RunOn(1, state, [&] {
    for (auto _ : state) uk::MaybeYield();
  });
}
BENCHMARK(MaybeYield)->UseRealTime();

void SpawnJoin(benchmark::State& state) {
  RunOn(1, state, [&] {
    for (auto _ : state) uk::Spawn([] {})->Join();
  });
}
BENCHMARK(SpawnJoin)->UseRealTime();

// The argument is the number of threads that are created before the first is joined.
void SpawnJoinMany(benchmark::State& state) {
  RunOn(1, state, [&] {
    Threads threads(state.range(0));
    const auto burst = [&] {
      for (auto& thread : threads) thread = *uk::Spawn([] {});
      for (auto& thread : threads) thread.Join();
    };
    burst();  // The first maps and guards the stacks.
    while (state.KeepRunningBatch(state.range(0))) burst();
  });
}
BENCHMARK(SpawnJoinMany)->Arg(1'000)->Arg(10'000)->UseRealTime();

template <typename MakeDeadline>
void PlayPingPong(benchmark::State& state, MakeDeadline deadline) {
  uk::Channel<int> ping;
  uk::Channel<int> pong;
  const uk::JoinHandle<> partner = *uk::Spawn(OnLastCpuVp(), [&] {
    for (int value = 0; ping.Receive(value, deadline()) == uk::WaitStatus::kOk;) pong.Send(value);
  });
  for (int value = 0; state.KeepRunningBatch(2);) {
    ping.Send(value + 1);
    pong.Receive(value, deadline());
  }
  ping.Close();
}

// In these two the argument is the number of cpu_vps.
void ChannelHandOff(benchmark::State& state) {
  RunOn(state.range(0), state, [&] { PlayPingPong(state, [] { return uk::Deadline::Never(); }); });
}
BENCHMARK(ChannelHandOff)->Arg(1)->Arg(2)->UseRealTime();

void ConditionHandOff(benchmark::State& state) {
  RunOn(state.range(0), state, [&] {
    uk::Mutex mutex;
    uk::ConditionVariable changed;
    bool partners_turn = false;
    bool done = false;
    const uk::JoinHandle<> partner = *uk::Spawn(OnLastCpuVp(), [&] {
      std::unique_lock lock(mutex);
      while (!done) {
        partners_turn = false;
        changed.NotifyOne();
        changed.Wait(lock, [&] { return partners_turn; });
      }
    });
    std::unique_lock lock(mutex);
    while (state.KeepRunningBatch(2)) {
      partners_turn = true;
      changed.NotifyOne();
      changed.Wait(lock, [&] { return !partners_turn; });
    }
    done = partners_turn = true;
    changed.NotifyOne();
  });
}
BENCHMARK(ConditionHandOff)->Arg(1)->Arg(2)->UseRealTime();

// The argument is the number of other threads, asleep until deadlines around those of the pair.
void TimedHandOff(benchmark::State& state) {
  RunOn(1, state, [&] {
    Threads sleepers(state.range(0));
    absl::Duration timeout = absl::Seconds(100);
    for (auto& sleeper : sleepers) {
      timeout += absl::Seconds(100) / state.range(0);
      sleeper = *uk::Spawn([timeout] { uk::Sleep(timeout); });
    }
    LetAllStart();
    PlayPingPong(state, [] { return uk::Deadline(absl::Seconds(150)); });
    for (const auto& sleeper : sleepers) sleeper.Cancel();
  });
}
BENCHMARK(TimedHandOff)->Arg(10'000)->Arg(100'000)->Iterations(2'000'000)->UseRealTime();

void UncontendedMutex(benchmark::State& state) {
  RunOn(1, state, [&] {
    uk::Mutex mutex;
    std::int64_t counter = 0;
    for (auto _ : state) {
      const std::lock_guard lock(mutex);
      benchmark::DoNotOptimize(++counter);
    }
  });
}
BENCHMARK(UncontendedMutex)->UseRealTime();

void ContendedMutex(benchmark::State& state) {
  RunOn(2, state, [&] {
    constexpr int kThreads = 8;
    uk::Mutex mutex;
    std::int64_t counter = 0;
    const std::int64_t each = state.max_iterations / kThreads + 1;
    while (state.KeepRunningBatch(each * kThreads)) {
      Threads threads(kThreads);
      for (auto& thread : threads) {
        thread = *uk::Spawn([&] {
          for (std::int64_t i = 0; i < each; ++i) {
            const std::lock_guard lock(mutex);
            ++counter;
          }
        });
      }
    }
    if (counter != each * kThreads) state.SkipWithError("an increment was lost");
  });
}
BENCHMARK(ContendedMutex)->UseRealTime();

// Adds up the numbers of the leaves.
template <uk::Placement kPlacement>
std::int64_t SumTree(std::int64_t first, std::int64_t leaves) {
  if (leaves == 1) return first;
  std::array<uk::JoinHandle<std::int64_t>, 10> children;
  const std::int64_t each = leaves / std::ssize(children);
  for (auto& child : children) {
    child = *uk::Spawn({.placement = kPlacement}, [=] { return SumTree<kPlacement>(first, each); });
    first += each;
  }
  std::int64_t sum = 0;
  for (auto& child : children) sum += child.Join();
  return sum;
}

template <uk::Placement kPlacement>
void Tree(benchmark::State& state) {
  RunOn(2, state, [&] {
    constexpr std::int64_t kLeaves = 1'000'000;
    for (auto _ : state) {
      if (SumTree<kPlacement>(0, kLeaves) != kLeaves * (kLeaves - 1) / 2) {
        return state.SkipWithError("the sum is wrong");
      }
    }
  });
}
BENCHMARK(Tree<uk::Placement::kLocal>)->Name("Tree")->UseRealTime();
BENCHMARK(Tree<uk::Placement::kRoundRobin>)->Name("RoundRobinTree")->UseRealTime();

// Threads that never yield. Every other one has 20 times the work, so round robin alone would give
// one of two cpu_vps nearly all of it. The argument is the number of cpu_vps.
void Uneven(benchmark::State& state) {
  RunOn(state.range(0), state, [&] {
    Threads threads(200);
    while (state.KeepRunningBatch(std::ssize(threads))) {
      for (std::size_t i = 0; i < threads.size(); ++i) {
        threads[i] = *uk::Spawn([steps = i % 2 == 0 ? 1'000'000 : 50'000] {
          std::uint64_t value = 1;
          for (int step = 0; step < steps; ++step) value = (value ^ value >> 7) * 31;
          benchmark::DoNotOptimize(value);
        });
      }
      for (auto& thread : threads) thread.Join();
    }
  });
}
BENCHMARK(Uneven)->Arg(1)->Arg(2)->UseRealTime();

// The resident set and the page tables.
double MemoryInKib() {
  double total = 0;
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (double kib = 0; (word == "VmRSS:" || word == "VmPTE:") && status >> kib) total += kib;
  }
  return total;
}

// The argument is the number of threads.
void Parked(benchmark::State& state) {
  RunOn(1, state, [&] {
    const std::int64_t count = state.range(0);
    const double before = MemoryInKib();
    uk::Event release;
    uk::WaitGroup running;
    while (state.KeepRunningBatch(count)) {
      for (std::int64_t i = 0; i < count && !state.error_occurred(); ++i) {
        const auto thread = uk::SpawnDetached([&] {
          release.Wait();
          running.Done();
        });
        thread.ok() ? running.Add(1) : state.SkipWithError(thread.status().ToString().c_str());
      }
      LetAllStart();
    }
    state.counters["kib_each"] = (MemoryInKib() - before) / static_cast<double>(count);
    release.Set();
    running.Wait();
  });
}
BENCHMARK(Parked)->Arg(1'000'000)->Iterations(1)->UseRealTime();

// One thread allocates blocks of mixed sizes and another frees them. The argument is the number of
// cpu_vps.
void MallocFree(benchmark::State& state) {
  RunOn(state.range(0), state, [&] {
    using Batch = std::array<void*, 256>;
    uk::Channel<Batch> batches(2);
    const uk::JoinHandle<> consumer = *uk::Spawn(OnLastCpuVp(), [&] {
      for (const Batch& batch : batches) {
        for (void* block : batch) std::free(block);
      }
    });
    for (Batch batch; state.KeepRunningBatch(batch.size()); batches.Send(batch)) {
      for (std::size_t i = 0; i < batch.size(); ++i) batch[i] = std::malloc(16 + i % 32 * 16);
    }
    batches.Close();
  });
}
BENCHMARK(MallocFree)->Arg(1)->Arg(2)->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
