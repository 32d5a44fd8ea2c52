// The C API: the read-write lock.

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "syscalls/c_api/common.h"
#include "syscalls/c_api/read_holds.h"
#include "uk/sync/shared_mutex.h"

namespace uk::internal {
namespace {

// A SharedMutex that knows its holders. So a wrong use is an error, and a reader may lock it again
// as in POSIX, which in a plain one would wait behind a writer that waits for that very reader.
class RwLock {
 public:
  // These return 0, EDEADLK or ETIMEDOUT.

  int Read(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
    ReadHolds& holds = ReadHoldsOfCaller();
    if (const auto hold = FindIn(holds); hold != holds.end()) {
      ++hold->depth;
      return 0;
    }
    if (CallerWrites()) return EDEADLK;
    if (!mutex_.try_lock_shared_until(deadline)) return ETIMEDOUT;
    holds.push_back({.lock = this, .depth = 1});
    return 0;
  }

  int Write(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
    if (ReadHolds& holds = ReadHoldsOfCaller(); CallerWrites() || FindIn(holds) != holds.end()) {
      return EDEADLK;
    }
    if (!mutex_.try_lock_until(deadline)) return ETIMEDOUT;
    writer_.store(Parker::Current().id(), std::memory_order_relaxed);
    return 0;
  }

  int Unlock() UK_NO_THREAD_SAFETY_ANALYSIS {
    if (CallerWrites()) {
      writer_.store(0, std::memory_order_relaxed);
      mutex_.unlock();
      return 0;
    }
    ReadHolds& holds = ReadHoldsOfCaller();
    const auto hold = FindIn(holds);
    if (hold == holds.end()) return EPERM;
    if (--hold->depth > 0) return 0;
    holds.erase(hold);
    mutex_.unlock_shared();
    return 0;
  }

 private:
  ReadHolds::iterator FindIn(ReadHolds& holds) const {
    return std::find_if(holds.begin(), holds.end(),
                        [this](ReadHold hold) { return hold.lock == this; });
  }

  // Only the writer stores its id, so no other thread finds its own there.
  bool CallerWrites() const {
    return writer_.load(std::memory_order_relaxed) == Parker::Current().id();
  }

  SharedMutex mutex_;
  std::atomic<std::uint64_t> writer_;
};

int Read(uk_rwlock* lock, Deadline deadline) {
  return lock != nullptr ? As<RwLock>(lock).Read(deadline) : EINVAL;
}

int Write(uk_rwlock* lock, Deadline deadline) {
  return lock != nullptr ? As<RwLock>(lock).Write(deadline) : EINVAL;
}

}  // namespace

extern "C" {

int uk_readLock(uk_rwlock* lock) { return Read(lock, Deadline::Never()); }

int uk_tryReadLock(uk_rwlock* lock) { return AsTry(Read(lock, Deadline::Past())); }

int uk_timedReadLock(uk_rwlock* lock, int64_t timeout_microseconds) {
  return Read(lock, DeadlineAfter(timeout_microseconds));
}

int uk_writeLock(uk_rwlock* lock) { return Write(lock, Deadline::Never()); }

int uk_tryWriteLock(uk_rwlock* lock) { return AsTry(Write(lock, Deadline::Past())); }

int uk_timedWriteLock(uk_rwlock* lock, int64_t timeout_microseconds) {
  return Write(lock, DeadlineAfter(timeout_microseconds));
}

int uk_rwUnlock(uk_rwlock* lock) { return lock != nullptr ? As<RwLock>(lock).Unlock() : EINVAL; }

}  // extern "C"
}  // namespace uk::internal
