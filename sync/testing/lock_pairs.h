// Every way to hold a lock behind one interface, so that one test covers them all.

#ifndef UK_SYNC_TESTING_LOCK_PAIRS_H_
#define UK_SYNC_TESTING_LOCK_PAIRS_H_

#include <functional>

#include "uk/sync/annotations.h"
#include "uk/sync/deadline.h"
#include "uk/sync/mutex.h"
#include "uk/sync/shared_mutex.h"

namespace uk::test {

struct LockPair {
  std::function<bool(Deadline)> lock;
  std::function<void()> unlock;

  // Locks and unlocks. False if the deadline passed first.
  bool Visit(Deadline deadline = Deadline::Never()) const {
    if (!lock(deadline)) return false;
    unlock();
    return true;
  }
};

template <typename Lock>
LockPair Exclusive(Lock& lock) {
  return {[&](Deadline until) UK_NO_THREAD_SAFETY_ANALYSIS { return lock.try_lock_until(until); },
          [&]() UK_NO_THREAD_SAFETY_ANALYSIS { lock.unlock(); }};
}

inline LockPair Shared(SharedMutex& lock) {
  return {[&](Deadline until)
              UK_NO_THREAD_SAFETY_ANALYSIS { return lock.try_lock_shared_until(until); },
          [&]() UK_NO_THREAD_SAFETY_ANALYSIS { lock.unlock_shared(); }};
}

}  // namespace uk::test

#endif  // UK_SYNC_TESTING_LOCK_PAIRS_H_
