#include "uk/sched/internal/thread/thread_limit.h"

#include "absl/strings/str_cat.h"
#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {
namespace {

// A waiter's data.
struct Creator {
  const Thread* own;
  bool stuck;
};

const Creator& CreatorOf(const Waiter& waiter) { return *static_cast<Creator*>(waiter.data); }

}  // namespace

WaitStatus ThreadLimit::Acquire(Deadline deadline, const Thread* own,
                                absl::FunctionRef<void()> on_stuck) {
  const Wait wait{.what = "max_threads", .object = this, .deadline = deadline};
  lock_.lock();
  if (free_ > 0) {
    --free_;
    lock_.unlock();
    return WaitStatus::kOk;
  }
  if (deadline == Deadline::Past()) return creators_.UnlockAndWait(lock_, wait);  // Fails at once.

  Parker& parker = Parker::Current();
  parker.Arm(wait);
  if (!parker.BeginPark(wait, deadline)) {  // This adds the deadline of a CancelScope.
    lock_.unlock();
    return parker.Outcome();
  }
  Creator creator{.own = own, .stuck = own == nullptr || deadline.is_never()};
  Waiter waiter{.parker = &parker, .data = &creator};
  creators_.PushBack(waiter);
  if (creator.stuck) ++stuck_;
  lock_.unlock();
  if (creator.stuck) on_stuck();

  const WaitStatus status = parker.Park(wait);
  creators_.Withdraw(waiter, lock_);
  if (creator.stuck && !waiter.claimed()) {
    const LockGuard lock(lock_);
    --stuck_;
  }
  return status;
}

void ThreadLimit::Release() {
  lock_.lock();
  if (const Waiter* waiter = creators_.ClaimFirst()) return UnlockAndWake(*waiter);
  ++free_;
  lock_.unlock();
}

void ThreadLimit::UnlockAndWake(const Waiter& waiter) {
  if (CreatorOf(waiter).stuck) --stuck_;
  lock_.unlock();
  waiter.parker->Unpark();
}

absl::Status ThreadLimit::Explain(WaitStatus failure) const {
  const std::string full =
      absl::StrCat("cannot create a thread: max_threads (", max_threads_, ") are alive, and ");
  if (failure == WaitStatus::kClosed) {
    return absl::FailedPreconditionError(full +
                                         "none can end while the scheduler is shutting down");
  }
  if (failure == WaitStatus::kTimedOut) {
    return absl::ResourceExhaustedError(full + "the wait for one to end was over");
  }
  return absl::CancelledError(full + "the wait for one to end was " + ToString(failure));
}

// A thread that a canceller has claimed is about to run, and may then end.
bool ThreadLimit::HoldsWhileStuck(absl::FunctionRef<bool()> condition) {
  const LockGuard lock(lock_);
  if (!condition()) return false;
  std::size_t asleep = 0;
  for (const Waiter* waiter = creators_.front(); waiter != nullptr; waiter = waiter->next) {
    const Creator& creator = CreatorOf(*waiter);
    if (creator.stuck && (creator.own == nullptr || !creator.own->claimed())) ++asleep;
  }
  return asleep == stuck();
}

bool ThreadLimit::RefuseOne() {
  lock_.lock();
  Waiter* waiter = creators_.front();
  while (waiter != nullptr && (CreatorOf(*waiter).own == nullptr || !CreatorOf(*waiter).stuck)) {
    waiter = waiter->next;
  }
  // If the claim fails, a canceller has ended the wait instead.
  if (waiter != nullptr && creators_.TryClaim(*waiter, WaitStatus::kClosed)) {
    UnlockAndWake(*waiter);
  } else {
    lock_.unlock();
  }
  return waiter != nullptr;
}

}  // namespace uk::internal
