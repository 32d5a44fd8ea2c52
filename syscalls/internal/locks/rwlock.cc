// pthread read-write locks. libc still initialises them, and their first bytes are ours.

#include <pthread.h>

#include <cstddef>

#include "uk/sync/internal/interface.h"
#include "uk/syscalls/internal/locks/lock_word.h"
#include "uk/syscalls/internal/locks/sleeper.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

struct [[gnu::may_alias]] ReadWriteState {
  static ReadWriteState& Of(pthread_rwlock_t* lock) {
    return *reinterpret_cast<ReadWriteState*>(lock);
  }

  bool IsCallers() const {
    const std::uint64_t id = writer.load(kRelaxed);
    return id != 0 && id == Parker::Current().id();
  }

  int TookToWrite() {
    writer.store(Parker::Current().id(), kRelaxed);
    ++holds_here;
    return 0;
  }

  LockWord word;
  // Only a lock that prefers writers counts them. New readers then wait until there are none.
  std::atomic<std::uint32_t> waiting_writers;
  std::atomic<std::uint64_t> writer;
};

static_assert(sizeof(ReadWriteState) <= offsetof(pthread_rwlock_t, __data.__shared));

int TookToRead(int error) {
  if (error == 0) ++holds_here;
  return error;
}

[[gnu::noinline]] int ContendToRead(ReadWriteState& lock, Until until) {
  if (lock.IsCallers()) return EDEADLK;
  while (const std::uint32_t writers = lock.waiting_writers.load(kRelaxed)) {
    if (!AwaitChange("pthread rwlock, to read", lock.waiting_writers, writers, until)) {
      return ETIMEDOUT;
    }
  }
  return lock.word.LockShared(until);
}

[[gnu::noinline]] int ContendToWrite(pthread_rwlock_t* native, Until until) {
  ReadWriteState& lock = ReadWriteState::Of(native);
  if (lock.IsCallers()) return EDEADLK;
  if (lock.word.LockAfterSpinning()) return lock.TookToWrite();
  const bool preferred = native->__data.__flags == PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;
  if (preferred) lock.waiting_writers.fetch_add(1);
  const Waiting waiting = MaySuspendForHolder() ? Waiting::kSuspends : HowCallerWaits();
  const int error = lock.word.Lock("pthread rwlock, to write", until, waiting);
  if (preferred && lock.waiting_writers.fetch_sub(1) == 1) AnnounceChange(&lock.waiting_writers);
  return error != 0 ? error : lock.TookToWrite();
}

}  // namespace

int LockToRead(pthread_rwlock_t* native, Until until) {
  if (!IsValid(until)) return EINVAL;
  ReadWriteState& lock = ReadWriteState::Of(native);
  const bool has_writer = (lock.writer.load(kRelaxed) | lock.waiting_writers.load(kRelaxed)) != 0;
  return TookToRead(has_writer ? ContendToRead(lock, until) : lock.word.LockShared(until));
}

int LockToWrite(pthread_rwlock_t* native, Until until) {
  if (!IsValid(until)) return EINVAL;
  ReadWriteState& lock = ReadWriteState::Of(native);
  return lock.word.LockQuickly() ? lock.TookToWrite() : ContendToWrite(native, until);
}

int TryLockToRead(pthread_rwlock_t* native) {
  ReadWriteState& lock = ReadWriteState::Of(native);
  const int error = lock.waiting_writers.load(kRelaxed) != 0 ? EBUSY : lock.word.TryLockShared();
  if (error != 0) GiveWayIfBusyWaiting();
  return TookToRead(error);
}

int TryLockToWrite(pthread_rwlock_t* native) {
  ReadWriteState& lock = ReadWriteState::Of(native);
  if (lock.word.TryLock()) return lock.TookToWrite();
  GiveWayIfBusyWaiting();
  return EBUSY;
}

int UnlockReadWrite(pthread_rwlock_t* native) {
  ReadWriteState& lock = ReadWriteState::Of(native);
  --holds_here;
  if (lock.writer.load(kRelaxed) == 0) return lock.word.UnlockShared();
  lock.writer.store(0, kRelaxed);
  return lock.word.Unlock();
}

}  // namespace uk::internal::interpose
