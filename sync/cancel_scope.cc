#include "uk/sync/cancel_scope.h"

#include <algorithm>

#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/parker.h"
#include "uk/sync/internal/simulator.h"

namespace uk {

CancelScope::CancelScope(Deadline deadline) : CancelScope(false, deadline) {}

CancelScope::CancelScope(Shielded /*tag*/, Deadline deadline) : CancelScope(true, deadline) {}

CancelScope::CancelScope(bool shielded, Deadline deadline)
    : parker_(internal::Parker::Current()),
      outer_(parker_.scope_),
      outer_deadline_(parker_.scope_deadline_),
      shielded_(shielded) {
  parker_.scope_deadline_ = shielded ? deadline : std::min(deadline, outer_deadline_);
  const LockGuard lock(parker_.lock_);
  parker_.scope_ = this;
  if (shielded) parker_.RecomputeCancel();
}

CancelScope::~CancelScope() {
  if (&internal::Parker::Current() != &parker_ || parker_.scope_ != this) {
    internal::Fatal("a CancelScope must end on the thread that made it, innermost first");
  }
  parker_.scope_deadline_ = outer_deadline_;
  const LockGuard lock(parker_.lock_);
  parker_.scope_ = outer_;
  parker_.RecomputeCancel();
}

void CancelScope::Cancel() {
  internal::SchedulePoint();
  internal::Parker& parker = parker_;
  parker.lock_.lock();
  cancelled_.store(true, std::memory_order_release);
  parker.RecomputeCancel();
  parker.DeliverPendingAndUnlock();
}

bool CancelScope::cancelled() const {
  if (!cancelled_.load(std::memory_order_acquire)) return false;
  // Lets Cancel finish, so that an operation which follows is sure to fail.
  const LockGuard lock(parker_.lock_);
  return true;
}

WaitStatus CheckCancelled() { return internal::Parker::Current().CheckCancelled(); }

}  // namespace uk
