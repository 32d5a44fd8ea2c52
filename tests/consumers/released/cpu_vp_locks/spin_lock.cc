#include "uk/sync/spin_lock.h"

#include "check.h"

TEST(Excludes) {
  static constinit uk::SpinLock lock;
  lock.lock();
  CHECK(!lock.try_lock());
  lock.unlock();
  CHECK(lock.try_lock());
  lock.unlock();
}
