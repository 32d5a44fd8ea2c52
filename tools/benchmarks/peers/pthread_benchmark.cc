// Kernel threads' side of the thread benchmarks. The standard types are thin covers of pthreads.

#include <benchmark/benchmark.h>
#include <pthread.h>
#include <sched.h>

#include <condition_variable>
#include <mutex>
#include <thread>

namespace {

void SpawnJoin(benchmark::State& state) {
  for (auto _ : state) std::thread([] {}).join();
}
BENCHMARK(SpawnJoin)->UseRealTime();

void LockAndCount(benchmark::State& state) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static int64_t counter = 0;
  for (auto _ : state) {
    pthread_mutex_lock(&mutex);
    benchmark::DoNotOptimize(++counter);
    pthread_mutex_unlock(&mutex);
  }
}

void UncontendedMutex(benchmark::State& state) {
  // glibc leaves out the atomic instructions until a process has had a second thread.
  std::thread([] {}).join();
  LockAndCount(state);
}
BENCHMARK(UncontendedMutex);

void ContendedMutex(benchmark::State& state) { LockAndCount(state); }
BENCHMARK(ContendedMutex)->Threads(8)->UseRealTime();

// Confines the calling thread to the `nth` of the CPUs that `allowed` holds, if it has so many.
void Pin(const cpu_set_t& allowed, int nth) {
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (!CPU_ISSET(cpu, &allowed) || nth-- != 0) continue;
    cpu_set_t only = {};
    CPU_SET(cpu, &only);
    sched_setaffinity(0, sizeof only, &only);
  }
}

// The argument is the number of CPUs that the two threads are spread over.
void ConditionHandOff(benchmark::State& state) {
  cpu_set_t allowed;
  sched_getaffinity(0, sizeof allowed, &allowed);
  Pin(allowed, 0);
  std::mutex mutex;
  std::condition_variable changed;
  bool partners_turn = false;
  bool done = false;
  std::thread partner([&] {
    Pin(allowed, static_cast<int>(state.range(0)) - 1);
    std::unique_lock lock(mutex);
    while (!done) {
      partners_turn = false;
      changed.notify_one();
      changed.wait(lock, [&] { return partners_turn; });
    }
  });
  std::unique_lock lock(mutex);
  while (state.KeepRunningBatch(2)) {
    partners_turn = true;
    changed.notify_one();
    changed.wait(lock, [&] { return !partners_turn; });
  }
  done = partners_turn = true;
  lock.unlock();
  changed.notify_one();
  partner.join();
  sched_setaffinity(0, sizeof allowed, &allowed);
}
BENCHMARK(ConditionHandOff)->Arg(1)->Arg(2)->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
