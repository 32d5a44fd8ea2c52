#include "uk/sync/internal/parker.h"

#include "uk/sync/cancel_scope.h"

namespace uk::internal {

UK_DEFINE_THREAD_POINTER(Parker, uk_sync_parker, nullptr);

std::uint64_t Parker::NewId() {
  static constinit std::atomic<std::uint64_t> next{kFirstOtherId};
  return next.fetch_add(1, std::memory_order_relaxed);
}

WaitStatus Parker::Disarm(const Wait& wait) {
  return Claim(WaitStatus::kOk) ? WaitStatus::kOk : Park(wait);
}

WaitStatus Parker::Refuse(WaitStatus status, Deadline deadline) {
  deadline == Deadline::Past() ? NoteFailedTry() : SpendBudget();
  return status;
}

void Parker::Cancel() {
  lock_.lock();
  cancelled_ = true;
  RecomputeCancel();
  DeliverPendingAndUnlock();
}

void Parker::Interrupt() {
  lock_.lock();
  pending_.fetch_or(kInterrupt);
  DeliverPendingAndUnlock();
}

void Parker::ClearInterrupt() {
  const LockGuard lock(lock_);
  pending_.fetch_and(static_cast<std::uint8_t>(~kInterrupt));
}

bool Parker::ClaimForPending() {
  const std::uint8_t pending = pending_.load();
  if (pending == 0) return false;
  return ClaimIfInterruptible((pending & kCancel) != 0 ? WaitStatus::kCancelled
                                                       : WaitStatus::kInterrupted);
}

void Parker::RecomputeCancel() {
  const CancelScope* scope = scope_;
  while (scope != nullptr && !scope->cancelled_ && !scope->shielded_) scope = scope->outer_;
  const bool cancelled = scope != nullptr ? scope->cancelled_.load() : cancelled_;
  const std::uint8_t pending = pending_.load(std::memory_order_relaxed);
  if (cancelled != ((pending & kCancel) != 0)) pending_.store(pending ^ kCancel);
}

void Parker::DeliverPendingAndUnlock() {
  const bool claimed = ClaimForPending();
  lock_.unlock();
  if (claimed) Unpark();
}

}  // namespace uk::internal
