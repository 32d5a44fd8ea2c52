// pthread's primitives where nobody waits, on a user thread. It is built with and without
// //syscalls:interpose_locks.

#include <benchmark/benchmark.h>
#include <pthread.h>
#include <semaphore.h>

#include "uk/reactor/runtime.h"

namespace {

template <typename Object, typename... Functions>
void Repeat(benchmark::State& state, Object object, Functions... functions) {
  for (auto _ : state) (benchmark::DoNotOptimize(functions(&object)), ...);
}

template <typename Object, typename... Functions>
void OnUserThread(benchmark::State& state, Object object, Functions... functions) {
  const absl::Status status = uk::Run({.cpu_vps = 1}, [&] { Repeat(state, object, functions...); });
  if (!status.ok()) state.SkipWithError(status.ToString().c_str());
}

void MutexAlone(benchmark::State& state) {
  Repeat(state, pthread_mutex_t PTHREAD_MUTEX_INITIALIZER, pthread_mutex_lock,
         pthread_mutex_unlock);
}
BENCHMARK(MutexAlone)->UseRealTime();

void Mutex(benchmark::State& state) {
  OnUserThread(state, pthread_mutex_t PTHREAD_MUTEX_INITIALIZER, pthread_mutex_lock,
               pthread_mutex_unlock);
}
BENCHMARK(Mutex)->UseRealTime();

void RecursiveMutex(benchmark::State& state) {
  OnUserThread(state, pthread_mutex_t PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, pthread_mutex_lock,
               pthread_mutex_unlock);
}
BENCHMARK(RecursiveMutex)->UseRealTime();

void Read(benchmark::State& state) {
  OnUserThread(state, pthread_rwlock_t PTHREAD_RWLOCK_INITIALIZER, pthread_rwlock_rdlock,
               pthread_rwlock_unlock);
}
BENCHMARK(Read)->UseRealTime();

void Write(benchmark::State& state) {
  OnUserThread(state, pthread_rwlock_t PTHREAD_RWLOCK_INITIALIZER, pthread_rwlock_wrlock,
               pthread_rwlock_unlock);
}
BENCHMARK(Write)->UseRealTime();

void Semaphore(benchmark::State& state) {
  sem_t semaphore;
  sem_init(&semaphore, 0, 0);
  OnUserThread(state, &semaphore, [](sem_t** one) { return sem_post(*one) + sem_wait(*one); });
}
BENCHMARK(Semaphore)->UseRealTime();

void Signal(benchmark::State& state) {
  OnUserThread(state, pthread_cond_t PTHREAD_COND_INITIALIZER, pthread_cond_signal);
}
BENCHMARK(Signal)->UseRealTime();

void Once(benchmark::State& state) {
  OnUserThread(state, pthread_once_t{PTHREAD_ONCE_INIT},
               [](pthread_once_t* once) { return pthread_once(once, [] {}); });
}
BENCHMARK(Once)->UseRealTime();

}  // namespace

BENCHMARK_MAIN();
