// The locks between kernel threads. //sched:sched_benchmark has them between user threads.

#include <benchmark/benchmark.h>

#include <cstdint>
#include <mutex>

#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/spin_lock.h"

namespace uk {
namespace {

template <typename Lock>
void LockAndCount(benchmark::State& state) {
  static Lock lock;
  static std::int64_t counter = 0;
  for (auto _ : state) {
    const std::lock_guard guard(lock);
    benchmark::DoNotOptimize(++counter);
  }
}
BENCHMARK(LockAndCount<SpinLock>)->ThreadRange(1, 2)->UseRealTime();
BENCHMARK(LockAndCount<FifoLock>)->ThreadRange(1, 2)->UseRealTime();
BENCHMARK(LockAndCount<Mutex>)->ThreadRange(1, 2)->UseRealTime();
BENCHMARK(LockAndCount<RecursiveMutex>)->ThreadRange(1, 2)->UseRealTime();

}  // namespace
}  // namespace uk

BENCHMARK_MAIN();
