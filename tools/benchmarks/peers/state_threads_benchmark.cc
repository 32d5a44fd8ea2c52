// State Threads' side of the thread benchmarks. It has no yield and no channel.

#include <benchmark/benchmark.h>
#include <st.h>

#include <cstdint>

namespace {

void* DoNothing(void*) { return nullptr; }

// State Threads clears the top of a stack with a string instruction, which some processors make
// 150 ns slower next to a page that was never touched. That page is its own unused red zone.
void* TouchRedZone(void*) {
  constexpr std::uintptr_t kPageSize = 4096;
  auto* const record = reinterpret_cast<volatile char*>(st_thread_self());
  record[kPageSize - reinterpret_cast<std::uintptr_t>(record) % kPageSize] = 0;
  return nullptr;
}

void SpawnJoin(benchmark::State& state) {
  st_init();
  for (int i = 0; i < 4; ++i) {
    st_thread_join(st_thread_create(TouchRedZone, nullptr, /*joinable=*/1, /*stack_size=*/0),
                   nullptr);
  }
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
