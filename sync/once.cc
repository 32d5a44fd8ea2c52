#include "uk/sync/once.h"

#include "absl/cleanup/cleanup.h"
#include "uk/arch/internal/interface.h"

namespace uk {

// The right to run a routine is a lock, which a routine that throws releases. A waiter that is
// woken with kClosed knows that the work is done, and does not touch the Once again.

bool Once::CallSlow(absl::FunctionRef<void()> routine, Deadline deadline) {
  if (const Outcome outcome = Begin(deadline); outcome != Outcome::kMustRun) {
    if (outcome == Outcome::kTimedOut && deadline == Deadline::Past()) internal::NoteContendedTry();
    return outcome == Outcome::kDone;
  }
  bool succeeded = false;
  const absl::Cleanup end = [&] { End(succeeded); };
  routine();
  succeeded = true;
  return true;
}

Once::Outcome Once::Begin(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS {
  const internal::Parker& self = internal::Parker::Current();
  internal::LockWaiter waiter("once", this, deadline);
  for (lock_.lock(); !done_.load(std::memory_order_relaxed); lock_.lock()) {
    if (runner_ == self.id() && deadline.is_never()) {
      internal::Fatal("thread \"%s\" called a Once from its own routine", self.name());
    }
    const Deadline barred = runner_ != 0 ? Deadline::Never() : waiters_.ReservedUntil();
    if (barred == Deadline::Past()) {
      waiters_.Leave(waiter);
      runner_ = self.id();
      lock_.unlock();
      return Outcome::kMustRun;
    }
    if (runner_ == self.id() || deadline.HasPassed()) {
      internal::WakeList woken;
      waiters_.Leave(waiter);
      if (runner_ == 0) waiters_.Alert(woken);
      lock_.unlock();
      return Outcome::kTimedOut;
    }
    if (waiters_.UnlockAndPark(lock_, waiter, barred) == WaitStatus::kClosed) return Outcome::kDone;
  }
  lock_.unlock();
  return Outcome::kDone;
}

void Once::End(bool succeeded) {
  internal::WakeList woken;
  const LockGuard lock(lock_);
  runner_ = 0;
  if (!succeeded) return waiters_.Offer(woken);
  done_.store(true, std::memory_order_release);
  waiters_.Dismiss(woken, WaitStatus::kClosed);
}

}  // namespace uk
