#include "uk/sync/once.h"

#include "uk/arch/internal/fatal.h"

namespace uk {

// A waiter is woken with kOk when it is its turn to run, and with kClosed when the work is done.

bool Once::Begin() {
  const internal::Parker& self = internal::Parker::Current();
  lock_.lock();
  if (runner_ == nullptr) {
    const bool first = !done_.load(std::memory_order_relaxed);
    if (first) runner_ = &self;
    lock_.unlock();
    return first;
  }
  if (runner_ == &self) {
    internal::Fatal("thread \"%s\" called a Once from its own routine", self.name());
  }
  return waiters_.UnlockAndWait(lock_, {.what = "once", .object = this, .interruptible = false}) ==
         WaitStatus::kOk;
}

void Once::End(bool succeeded) {
  internal::WakeList woken;
  const LockGuard lock(lock_);
  runner_ = nullptr;
  if (succeeded) {
    done_.store(true, std::memory_order_release);
    waiters_.ClaimAll(woken, WaitStatus::kClosed);
  } else if (internal::Waiter* next = waiters_.ClaimFirst()) {
    runner_ = next->parker;
    woken.Add(*next);
  }
}

}  // namespace uk
