#include "uk/sync/once.h"

#include "uk/arch/internal/interface.h"

namespace uk {

// The right to run a routine is a lock, which a routine that throws releases. A waiter that is
// woken with kClosed knows that the work is done, and does not touch the Once again.

bool Once::Begin() UK_NO_THREAD_SAFETY_ANALYSIS {
  const internal::Parker& self = internal::Parker::Current();
  internal::LockWaiter waiter("once", this, Deadline::Never());
  for (lock_.lock(); !done_.load(std::memory_order_relaxed); lock_.lock()) {
    if (runner_ == &self) {
      internal::Fatal("thread \"%s\" called a Once from its own routine", self.name());
    }
    const Deadline barred = runner_ != nullptr ? Deadline::Never() : waiters_.ReservedUntil();
    if (barred == Deadline::Past()) {
      waiters_.Leave(waiter);
      runner_ = &self;
      lock_.unlock();
      return true;
    }
    if (waiters_.UnlockAndPark(lock_, waiter, barred) == WaitStatus::kClosed) return false;
  }
  lock_.unlock();
  return false;
}

void Once::End(bool succeeded) {
  internal::WakeList woken;
  const LockGuard lock(lock_);
  runner_ = nullptr;
  if (!succeeded) return waiters_.Offer(woken);
  done_.store(true, std::memory_order_release);
  waiters_.Dismiss(woken, WaitStatus::kClosed);
}

}  // namespace uk
