// A mutex and a condition variable between plain pthreads.

#include <pthread.h>

#include <mutex>

#include "uk/sync/condition_variable.h"
#include "uk/sync/mutex.h"

#ifndef OWN_ABSEIL
#error "ukthreads did not use this workspace's Abseil"
#endif

namespace {

constexpr int kItems = 1000;

uk::Mutex mutex;
uk::ConditionVariable changed;
int slot = 0;  // Zero when empty.

void* Produce(void*) {
  for (int item = 1; item <= kItems; ++item) {
    std::unique_lock lock(mutex);
    changed.Wait(lock, [] { return slot == 0; });
    slot = item;
    changed.NotifyOne();
  }
  return nullptr;
}

}  // namespace

int main() {
  pthread_t producer;
  if (pthread_create(&producer, nullptr, Produce, nullptr) != 0) return 1;
  int sum = 0;
  for (int i = 0; i < kItems; ++i) {
    std::unique_lock lock(mutex);
    changed.Wait(lock, [] { return slot != 0; });
    sum += slot;
    slot = 0;
    changed.NotifyOne();
  }
  pthread_join(producer, nullptr);
  return sum == kItems * (kItems + 1) / 2 ? 0 : 1;
}
