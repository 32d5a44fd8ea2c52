// A mutex that one writer or any number of readers may hold, between any threads.
//
//   uk::SharedMutex mutex;
//   std::shared_lock reading(mutex);  // Or uk::SharedLockGuard, which -Wthread-safety sees.
//   std::lock_guard writing(mutex);   // Or uk::LockGuard.
//
// Readers and writers take turns, so neither starves: a waiting writer holds back new readers, and
// a leaving writer lets in every waiting one. So a reader must not lock it a second time. A waiter
// that cannot run, because its cpu_vp is busy, loses its turn after about a millisecond, and holds
// nobody back until it has run. README.md has the rules.
//
// Locking is never cancelled. It may be freed as soon as its last user has unlocked it. Unlocking
// one that is not held, or locking one that the caller holds for writing, ends the process.

#ifndef UK_SYNC_SHARED_MUTEX_H_
#define UK_SYNC_SHARED_MUTEX_H_

#include <cstddef>
#include <cstdint>

#include "uk/sync/annotations.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/lock_queue.h"
#include "uk/sync/spin_lock.h"

namespace uk {

class UK_LOCKABLE SharedMutex {
 public:
  constexpr SharedMutex() = default;

  void lock() UK_ACQUIRE() { Write(Deadline::Never()); }
  [[nodiscard]] bool try_lock() UK_TRY_ACQUIRE(true) { return Write(Deadline::Past()); }
  [[nodiscard]] bool try_lock_for(Deadline timeout) UK_TRY_ACQUIRE(true) { return Write(timeout); }
  [[nodiscard]] bool try_lock_until(Deadline deadline) UK_TRY_ACQUIRE(true) {
    return Write(deadline);
  }
  void unlock() UK_RELEASE();

  void lock_shared() UK_ACQUIRE_SHARED() { Read(Deadline::Never()); }
  [[nodiscard]] bool try_lock_shared() UK_TRY_ACQUIRE_SHARED(true) {
    return Read(Deadline::Past());
  }
  [[nodiscard]] bool try_lock_shared_for(Deadline timeout) UK_TRY_ACQUIRE_SHARED(true) {
    return Read(timeout);
  }
  [[nodiscard]] bool try_lock_shared_until(Deadline deadline) UK_TRY_ACQUIRE_SHARED(true) {
    return Read(deadline);
  }
  void unlock_shared() UK_RELEASE_SHARED();

 private:
  struct Reader;

  bool Write(Deadline deadline);
  bool Read(Deadline deadline);
  bool WriteSlow(Deadline deadline) UK_RELEASE(lock_);
  bool ReadSlow(Deadline deadline) UK_RELEASE(lock_);
  bool EndSlow(internal::LockQueue& queue, internal::LockWaiter& waiter, bool taken,
               Deadline deadline) UK_RELEASE(lock_);
  void RefuseRelock(Deadline deadline) const UK_REQUIRES(lock_);

  Deadline WriterBarredUntil() UK_REQUIRES(lock_);
  Deadline ReaderBarredUntil() UK_REQUIRES(lock_);
  Deadline InvitedUntil() const UK_REQUIRES(lock_);
  bool Accept(Reader& reader) UK_REQUIRES(lock_);

  void StartReadersTurn(internal::WakeList& woken) UK_REQUIRES(lock_);
  void Rouse(internal::WakeList& woken) UK_REQUIRES(lock_);

  SpinLock lock_;
  std::uint32_t contenders_ UK_GUARDED_BY(lock_) = 0;  // Threads in WriteSlow or ReadSlow.
  std::uint64_t writer_ UK_GUARDED_BY(lock_) = 0;      // A parker's id.
  std::size_t readers_ UK_GUARDED_BY(lock_) = 0;
  internal::LockQueue waiting_writers_;
  internal::LockQueue waiting_readers_;

  // The readers' latest turn: its number, how many of them have yet to come, and how long they
  // have.
  std::uint64_t turn_ UK_GUARDED_BY(lock_) = 0;
  std::size_t expected_ UK_GUARDED_BY(lock_) = 0;
  Deadline turn_ends_ UK_GUARDED_BY(lock_) = Deadline::Past();
};

class UK_SCOPED_LOCKABLE SharedLockGuard {
 public:
  [[nodiscard]] explicit SharedLockGuard(SharedMutex& mutex) UK_ACQUIRE_SHARED(mutex)
      : mutex_(mutex) {
    mutex_.lock_shared();
  }
  SharedLockGuard(const SharedLockGuard&) = delete;
  SharedLockGuard& operator=(const SharedLockGuard&) = delete;
  ~SharedLockGuard() UK_RELEASE() { mutex_.unlock_shared(); }

 private:
  SharedMutex& mutex_;
};

}  // namespace uk

#endif  // UK_SYNC_SHARED_MUTEX_H_
