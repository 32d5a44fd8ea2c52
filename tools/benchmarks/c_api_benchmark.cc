// The yield and the spawn of //sched:sched_benchmark, through the C API.

#include <benchmark/benchmark.h>

#include <cstdint>
#include <vector>

#include "uk/uk.h"

namespace {

template <void (*kMain)(benchmark::State&)>
void OnOneCpuVp(benchmark::State& state) {
  const uk_options options = {.cpu_vps = 1};
  const auto main = [](void* erased) { kMain(*static_cast<benchmark::State*>(erased)); };
  if (uk_run(&options, main, &state) != 0) state.SkipWithError(uk_lastError());
}

void* YieldUntil(void* done) {
  while (!*static_cast<bool*>(done)) uk_yield();
  return nullptr;
}

// The argument is the number of threads.
void Yield(benchmark::State& state) {
  const std::int64_t count = state.range(0);
  bool done = false;
  std::vector<uk_thread*> others(count - 1);
  for (uk_thread*& other : others) {
    if (uk_createThread(&other, nullptr, 0, YieldUntil, &done) != 0) {
      state.SkipWithError(uk_lastError());
    }
  }
  uk_yield();
  while (state.KeepRunningBatch(count)) uk_yield();
  done = true;
  for (uk_thread* other : others) uk_join(other, nullptr);
}
BENCHMARK(OnOneCpuVp<Yield>)->Name("Yield")->Arg(10)->UseRealTime();

void* DoNothing(void* /*argument*/) { return nullptr; }

void SpawnJoin(benchmark::State& state) {
  for (auto _ : state) {
    uk_thread* thread = nullptr;
    if (uk_createThread(&thread, nullptr, 0, DoNothing, nullptr) != 0 ||
        uk_join(thread, nullptr) != 0) {
      return state.SkipWithError("cannot create and join a thread");
    }
  }
}
BENCHMARK(OnOneCpuVp<SpawnJoin>)->Name("SpawnJoin")->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
