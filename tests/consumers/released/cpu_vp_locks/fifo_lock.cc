#include "uk/sync/fifo_lock.h"

#include "check.h"

TEST(Excludes) {
  static constinit uk::FifoLock lock;
  lock.lock();
  CHECK(!lock.try_lock());
  lock.unlock();
  CHECK(lock.try_lock());
  lock.unlock();
}
