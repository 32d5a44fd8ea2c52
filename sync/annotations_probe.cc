// Right and wrong uses of the locks, for annotations_test.sh.

#include "uk/sync/condition_variable.h"
#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/shared_mutex.h"
#include "uk/sync/spin_lock.h"

template <typename Lock>
struct Counter {
  void Guarded() {
    const uk::LockGuard<Lock> guard(lock);
    ++count;
  }
  void Tried() {
    if (!lock.try_lock()) return;
    ++count;
    lock.unlock();
  }
  void Unguarded() {
    ++count;  // expected-warning 5 {{requires holding}}
  }

  Lock lock;
  int count UK_GUARDED_BY(lock) = 0;
};

template struct Counter<uk::SpinLock>;
template struct Counter<uk::FifoLock>;
template struct Counter<uk::Mutex>;
template struct Counter<uk::RecursiveMutex>;
template struct Counter<uk::SharedMutex>;

int WriteAsAReader(Counter<uk::SharedMutex>& counter) {
  const uk::SharedLockGuard reading(counter.lock);
  ++counter.count;  // expected-warning {{exclusively}}
  return counter.count;
}

void WaitWithoutTheMutex(uk::ConditionVariable& condition, uk::Mutex& mutex) {
  condition.Wait(mutex);  // expected-warning {{requires holding}}
}
