// A mutex that one writer or any number of readers may hold, between any threads.
//
//   uk::SharedMutex mutex;
//   std::shared_lock reading(mutex);  // Or uk::SharedLockGuard, which -Wthread-safety sees.
//   std::lock_guard writing(mutex);   // Or uk::LockGuard.
//
// Readers and writers take turns, so neither starves: a waiting writer holds back new readers, and
// a leaving writer lets in every waiting one. So a reader must not lock it a second time.
//
// Locking is never cancelled. It may be freed as soon as its last user has unlocked it. Unlocking
// one that is not held, or locking one that the caller holds for writing, ends the process.

#ifndef UK_SYNC_SHARED_MUTEX_H_
#define UK_SYNC_SHARED_MUTEX_H_

#include <cstddef>

#include "uk/sync/annotations.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/wait_queue.h"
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
  bool Write(Deadline deadline);
  bool Read(Deadline deadline);
  bool Await(internal::WaitQueue& queue, const char* what, Deadline deadline) UK_RELEASE(lock_);
  void AdmitReaders(internal::WakeList& woken) UK_REQUIRES(lock_);
  void AdmitWriter(internal::WakeList& woken) UK_REQUIRES(lock_);

  SpinLock lock_;
  const internal::Parker* writer_ UK_GUARDED_BY(lock_) = nullptr;
  std::size_t readers_ UK_GUARDED_BY(lock_) = 0;
  internal::WaitQueue waiting_writers_;
  internal::WaitQueue waiting_readers_;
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
