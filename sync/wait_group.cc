#include "uk/sync/wait_group.h"

#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/simulator.h"

namespace uk {

void WaitGroup::Add(std::size_t tasks) {
  internal::SchedulePoint();
  const LockGuard lock(lock_);
  tasks_ += tasks;
  internal::CheckedCount(tasks | tasks_, "a WaitGroup's number of tasks");
}

void WaitGroup::Done() {
  internal::SchedulePoint();
  internal::WakeList woken;
  const LockGuard lock(lock_);
  if (tasks_ == 0) internal::Fatal("WaitGroup::Done with no task left");
  if (--tasks_ == 0) waiters_.ClaimAll(woken);
}

WaitStatus WaitGroup::Wait(Deadline deadline) {
  internal::SchedulePoint();
  const WaitStatus status = internal::Parker::Current().BeginCall(deadline);
  if (status != WaitStatus::kOk) return status;
  lock_.lock();
  if (tasks_ == 0) {
    lock_.unlock();
    return WaitStatus::kOk;
  }
  return waiters_.UnlockAndWait(lock_,
                                {.what = "wait group", .object = this, .deadline = deadline});
}

}  // namespace uk
