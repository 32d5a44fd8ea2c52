#include "uk/sync/shared_mutex.h"

#include <thread>

#include "check.h"

using uk::Deadline;

static constinit uk::SharedMutex mutex;

TEST(ReadersShareAndExcludeWriters) {
  const uk::SharedLockGuard reading(mutex);
  std::thread([] {
    CHECK(!mutex.try_lock() && !mutex.try_lock_for(absl::Microseconds(1)));
    CHECK(!mutex.try_lock_until(Deadline::Past()));
    mutex.lock_shared();
    mutex.unlock_shared();
    CHECK(mutex.try_lock_shared());
    mutex.unlock_shared();
  }).join();
}

TEST(AWriterExcludesReaders) {
  mutex.lock();
  std::thread([] {
    CHECK(!mutex.try_lock_shared() && !mutex.try_lock_shared_for(absl::Microseconds(1)));
    CHECK(!mutex.try_lock_shared_until(Deadline::Past()));
  }).join();
  mutex.unlock();
  CHECK(mutex.try_lock());
  mutex.unlock();
}
