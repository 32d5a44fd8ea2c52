// State Threads' side of the thread benchmarks. It has no yield and no channel.

#include <benchmark/benchmark.h>
#include <st.h>

namespace {

void* DoNothing(void*) { return nullptr; }

void SpawnJoin(benchmark::State& state) {
  st_init();
  for (auto _ : state) {
    st_thread_join(st_thread_create(DoNothing, nullptr, /*joinable=*/1, /*stack_size=*/0), nullptr);
  }
}
BENCHMARK(SpawnJoin);

// Its threads share one kernel thread, so a condition variable needs no mutex.
struct Turns {
  st_cond_t changed = st_cond_new();
  bool partners_turn = false;
  bool done = false;
};

void* HandBack(void* argument) {
  auto& turns = *static_cast<Turns*>(argument);
  for (;;) {
    while (!turns.partners_turn) st_cond_wait(turns.changed);
    if (turns.done) return nullptr;
    turns.partners_turn = false;
    st_cond_signal(turns.changed);
  }
}

void ConditionHandOff(benchmark::State& state) {
  st_init();
  Turns turns;
  st_thread_t partner = st_thread_create(HandBack, &turns, /*joinable=*/1, /*stack_size=*/0);
  while (state.KeepRunningBatch(2)) {
    turns.partners_turn = true;
    st_cond_signal(turns.changed);
    while (turns.partners_turn) st_cond_wait(turns.changed);
  }
  turns.done = turns.partners_turn = true;
  st_cond_signal(turns.changed);
  st_thread_join(partner, nullptr);
  st_cond_destroy(turns.changed);
}
BENCHMARK(ConditionHandOff);

}  // namespace

BENCHMARK_MAIN();
