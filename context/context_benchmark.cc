#include <benchmark/benchmark.h>

#include <cstddef>
#include <vector>

#include "uk/context/context.h"

namespace uk {
namespace {

struct Pair {
  Context caller;
  Context callee;
  bool done = false;
  std::vector<std::byte> stack = std::vector<std::byte>(65536);
};

Context& SwitchBack(void* argument) {
  Pair& pair = *static_cast<Pair*>(argument);
  while (!pair.done) Context::Switch(pair.callee, pair.caller);
  return pair.caller;
}

// An iteration is one switch, with errno and the exception state kept.
void Switch(benchmark::State& state) {
  Pair pair;
  pair.callee.Prepare(pair.stack, SwitchBack, &pair);
  while (state.KeepRunningBatch(2)) Context::Switch(pair.caller, pair.callee);
  pair.done = true;
  Context::Switch(pair.caller, pair.callee);
}
BENCHMARK(Switch);

Context& End(void* argument) { return static_cast<Pair*>(argument)->caller; }

void PrepareAndRun(benchmark::State& state) {
  Pair pair;
  for (auto _ : state) {
    pair.callee.Prepare(pair.stack, End, &pair);
    Context::Switch(pair.caller, pair.callee);
  }
}
BENCHMARK(PrepareAndRun);

}  // namespace
}  // namespace uk

BENCHMARK_MAIN();
