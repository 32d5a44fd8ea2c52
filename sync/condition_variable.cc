#include "uk/sync/condition_variable.h"

#include <utility>

#include "uk/arch/cpu.h"

namespace uk {

WaitStatus ConditionVariable::Wait(Mutex& mutex, Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
  internal::SchedulePoint();
  internal::Waiter waiter{.parker = &internal::Parker::Current()};
  waiter.parker->ArmBeforeLock();
  lock_.lock();
  arch::FenceAfterAtomic();
  waiters_.PushBack(waiter);
  lock_.unlock();
  mutex.Release();

  const WaitStatus status =
      waiter.parker->Park({.what = "condition variable", .object = this, .deadline = deadline});
  waiters_.Withdraw(waiter, lock_);
  mutex.lock();
  return status;
}

WaitStatus ConditionVariable::Wait(RecursiveMutex& mutex,
                                   Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
  const std::uint64_t relocks = std::exchange(mutex.relocks_, 0);
  const WaitStatus status = Wait(mutex.mutex_, deadline);
  mutex.relocks_ = relocks;
  return status;
}

// A waiter queues before it releases the mutex, so whoever changed the condition sees it without
// taking the lock.
void ConditionVariable::NotifyOne() {
  internal::SchedulePoint();
  if (waiters_.empty()) return;
  lock_.lock();
  const internal::Waiter* waiter = waiters_.ClaimFirst();
  lock_.unlock();
  if (waiter != nullptr) waiter->parker->Unpark();
}

void ConditionVariable::NotifyAll() {
  internal::SchedulePoint();
  if (waiters_.empty()) return;
  internal::WakeList woken;
  const LockGuard lock(lock_);
  waiters_.ClaimAll(woken);
}

}  // namespace uk
