// The C API: the mutex, its condition variable, and the locks that busy-wait.

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <memory>

#include "syscalls/c_api/common.h"
#include "uk/sync/condition_variable.h"
#include "uk/sync/fifo_lock.h"
#include "uk/sync/mutex.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {
namespace {

// A busy-waiting lock that knows its holder, so that a wrong use is an error and not a hang. Only a
// holder writes the two fields, and a kernel thread never finds a stale value of its own in them.
template <typename Lock>
class CheckedLock {
 public:
  int Acquire() UK_NO_THREAD_SAFETY_ANALYSIS {
    if (kernel_thread_.load(std::memory_order_relaxed) == pthread_self()) return EDEADLK;
    lock_.lock();
    return NoteHolder();
  }

  int TryAcquire() UK_NO_THREAD_SAFETY_ANALYSIS { return lock_.try_lock() ? NoteHolder() : EBUSY; }

  int Release() UK_NO_THREAD_SAFETY_ANALYSIS {
    if (holder_.load(std::memory_order_relaxed) != Parker::Current().id()) return EPERM;
    holder_.store(0, std::memory_order_relaxed);
    kernel_thread_.store({}, std::memory_order_relaxed);
    lock_.unlock();
    return 0;
  }

 private:
  int NoteHolder() {
    holder_.store(Parker::Current().id(), std::memory_order_relaxed);
    kernel_thread_.store(pthread_self(), std::memory_order_relaxed);
    return 0;
  }

  Lock lock_;
  std::atomic<std::uint64_t> holder_;  // A parker's id.
  std::atomic<pthread_t> kernel_thread_;
};

}  // namespace

extern "C" {

int uk_lock(uk_mutex* mutex) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (mutex == nullptr) return EINVAL;
  As<RecursiveMutex>(mutex).lock();
  return 0;
}

int uk_tryLock(uk_mutex* mutex) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (mutex == nullptr) return EINVAL;
  return As<RecursiveMutex>(mutex).try_lock() ? 0 : EBUSY;
}

int uk_timedLock(uk_mutex* mutex, int64_t timeout_microseconds) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (mutex == nullptr) return EINVAL;
  const Deadline deadline = DeadlineAfter(timeout_microseconds);
  return As<RecursiveMutex>(mutex).try_lock_until(deadline) ? 0 : ETIMEDOUT;
}

int uk_unlock(uk_mutex* mutex) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (mutex == nullptr) return EINVAL;
  if (!As<RecursiveMutex>(mutex).HeldByCaller()) return EPERM;
  As<RecursiveMutex>(mutex).unlock();
  return 0;
}

int uk_wait(uk_cond* cond, uk_mutex* mutex,
            int64_t timeout_microseconds) UK_NO_THREAD_SAFETY_ANALYSIS {
  if (cond == nullptr || mutex == nullptr) return EINVAL;
  if (!As<RecursiveMutex>(mutex).HeldByCaller()) return EPERM;
  return ToErrno(As<ConditionVariable>(cond).Wait(As<RecursiveMutex>(mutex),
                                                  DeadlineAfter(timeout_microseconds)));
}

int uk_notify(uk_cond* cond) {
  if (cond == nullptr) return EINVAL;
  As<ConditionVariable>(cond).NotifyOne();
  return 0;
}

int uk_notifyAll(uk_cond* cond) {
  if (cond == nullptr) return EINVAL;
  As<ConditionVariable>(cond).NotifyAll();
  return 0;
}

int uk_destroyCond(uk_cond* cond) {
  if (cond == nullptr) return EINVAL;
  As<ConditionVariable>(cond).NotifyAll();
  std::destroy_at(&As<ConditionVariable>(cond));
  return 0;
}

int uk_spinLock(uk_spin_lock* lock) {
  return lock != nullptr ? As<CheckedLock<SpinLock>>(lock).Acquire() : EINVAL;
}

int uk_trySpinLock(uk_spin_lock* lock) {
  return lock != nullptr ? As<CheckedLock<SpinLock>>(lock).TryAcquire() : EINVAL;
}

int uk_spinUnlock(uk_spin_lock* lock) {
  return lock != nullptr ? As<CheckedLock<SpinLock>>(lock).Release() : EINVAL;
}

int uk_fifoLock(uk_fifo_lock* lock) {
  return lock != nullptr ? As<CheckedLock<FifoLock>>(lock).Acquire() : EINVAL;
}

int uk_tryFifoLock(uk_fifo_lock* lock) {
  return lock != nullptr ? As<CheckedLock<FifoLock>>(lock).TryAcquire() : EINVAL;
}

int uk_fifoUnlock(uk_fifo_lock* lock) {
  return lock != nullptr ? As<CheckedLock<FifoLock>>(lock).Release() : EINVAL;
}

}  // extern "C"
}  // namespace uk::internal
