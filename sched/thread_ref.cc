#include "uk/sched/thread_ref.h"

#include "absl/strings/str_cat.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sync/internal/interface.h"

namespace uk {

bool ThreadRef::HasEnded() const {
  return slot_ == nullptr || !slot_->IsAlive(id_) || internal::IsInherited(*this);
}

absl::Status ThreadRef::Resume() const {
  internal::SchedulePoint();
  if (!HasEnded() && internal::ResumeThread(*slot_, id_)) return absl::OkStatus();
  return absl::FailedPreconditionError("cannot resume a thread that is not suspended");
}

void ThreadRef::Cancel() const {
  internal::SchedulePoint();
  if (HasEnded()) return;
  const LockGuard lock(slot_->lock);
  if (slot_->IsAlive(id_)) slot_->thread().Cancel();
}

absl::Status ThreadRef::Signal(int signal) const {
  internal::SchedulePoint();
  if (signal < 1 || signal > 64) {
    return absl::InvalidArgumentError(absl::StrCat("signal ", signal, " is not from 1 to 64"));
  }
  if (!HasEnded()) {
    const LockGuard lock(slot_->lock);
    if (slot_->IsAlive(id_)) {
      slot_->thread().signals |= std::uint64_t{1} << (signal - 1);
      slot_->thread().Interrupt();
      return absl::OkStatus();
    }
  }
  return absl::NotFoundError("cannot signal a thread that has ended");
}

}  // namespace uk
