#include "check.h"
#include "uk/sync/version.h"

CHECK_VERSION(SYNC);

#include "uk/sync/annotations.h"

namespace {

struct UK_LOCKABLE Lock {
  void lock() UK_ACQUIRE() { ++holders; }
  bool try_lock() UK_TRY_ACQUIRE(true) { return ++holders; }
  void unlock() UK_RELEASE() { --holders; }
  void lock_shared() UK_ACQUIRE_SHARED() { ++holders; }
  bool try_lock_shared() UK_TRY_ACQUIRE_SHARED(true) { return ++holders; }
  void unlock_shared() UK_RELEASE_SHARED() { --holders; }

  int holders = 0;
};

struct UK_SCOPED_LOCKABLE Reading {
  explicit Reading(Lock& lock) UK_ACQUIRE_SHARED(lock) : lock(lock) { lock.lock_shared(); }
  ~Reading() UK_RELEASE() { lock.unlock_shared(); }

  Lock& lock;
};

Lock lock;
int count UK_GUARDED_BY(lock) = 0;

void Add() UK_REQUIRES(lock) { ++count; }
int Count() UK_REQUIRES_SHARED(lock) { return count; }
int Peek() UK_NO_THREAD_SAFETY_ANALYSIS { return count; }

}  // namespace

TEST(GuardsHoldAnyLock) {
  {
    const uk::LockGuard guard(lock);
    Add();
    CHECK(lock.holders == 1);
  }
  if (lock.try_lock()) {
    Add();
    lock.unlock();
  }
  if (lock.try_lock_shared()) {
    CHECK(Count() == 2);
    lock.unlock_shared();
  }
  CHECK(lock.holders == 0 && Peek() == 2);
  const Reading reading(lock);
  CHECK(Count() == 2);
}
