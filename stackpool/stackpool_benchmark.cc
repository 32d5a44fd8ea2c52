#include <benchmark/benchmark.h>

#include <memory>

#include "uk/stackpool/stack_cache.h"
#include "uk/stackpool/stack_pool.h"

namespace uk {
namespace {

template <typename Source>
void AcquireAndRelease(benchmark::State& state, Source& source) {
  for (auto _ : state) {
    Stack stack = source.Acquire().value();
    benchmark::DoNotOptimize(stack);
    source.Release(stack);
  }
}

void ReuseFromPool(benchmark::State& state) {
  const std::unique_ptr<StackPool> pool = StackPool::Create({}).value();
  AcquireAndRelease(state, *pool);
}
BENCHMARK(ReuseFromPool);

void ReuseFromCache(benchmark::State& state) {
  const std::unique_ptr<StackPool> pool = StackPool::Create({}).value();
  StackCache cache(*pool);
  AcquireAndRelease(state, cache);
}
BENCHMARK(ReuseFromCache);

// The whole life of a stack that is never reused: mapped, guarded, touched and unmapped.
void FreshStack(benchmark::State& state, StackGuard guard) {
  constexpr int kStacks = 1000;
  while (state.KeepRunningBatch(kStacks)) {
    const auto pool = StackPool::Create({.guard = guard});
    if (!pool.ok()) return state.SkipWithError(pool.status().ToString().c_str());
    for (int i = 0; i < kStacks; ++i) (*pool)->Acquire().value().back() = std::byte{1};
  }
}
BENCHMARK_CAPTURE(FreshStack, madvise, StackGuard::kMadvise);
BENCHMARK_CAPTURE(FreshStack, mprotect, StackGuard::kMprotect);

}  // namespace
}  // namespace uk

BENCHMARK_MAIN();
