// Joining, detaching and releasing a thread.

#include <cerrno>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {
namespace {

constexpr std::uint64_t kGivenUp = ThreadSlot::kDetached | ThreadSlot::kJoined;

[[noreturn]] void FailToJoin(int error) {
  const char* reason = "was detached or joined already";
  if (error == EDEADLK) reason = "is the caller itself";
  if (error == EBUSY) reason = "another thread is waiting for";
  if (error == ESRCH) reason = "belongs to the process that forked this one";
  if (error == ECANCELED) reason = "was never resumed";
  Fatal("thread \"%s\" cannot join a thread that %s", Parker::Current().name(), reason);
}

[[gnu::noinline]] void ReleaseToTable(ThreadSlot& slot) { SlotCache(/*batch=*/1).Put(slot); }

[[gnu::always_inline]] inline void Release(ThreadSlot& slot) {
  Thread& thread = slot.thread();
  if (thread.exception != nullptr) thread.DieOfException();
  thread.DestroyTask();
  thread.~Thread();
  if (CpuVp* vp = ThisCpuVp()) {
    vp->slots().Put(slot);
  } else {
    ReleaseToTable(slot);
  }
}

Wait JoinWait(const Thread& thread) {
  return {.what = "join", .object = &thread, .interruptible = false};
}

// A thread that is settled on the caller's cpu_vp cannot end while the caller runs. Others who lock
// its slot then only read `status`, and leave `joiners` alone, so joining it needs no lock.
bool CanJoinWithoutLock(ThreadSlot& slot, std::uint64_t id) {
  if (!slot.Holds(id, kGivenUp | ThreadSlot::kEnded | ThreadSlot::kSuspended)) return false;
  const Thread& thread = slot.thread();
  return thread.settled && thread.vp == ThisCpuVp() && &thread != InstalledParker() &&
         thread.joiners.empty();
}

void JoinWithoutLock(ThreadSlot& slot) {
  slot.Flip(ThreadSlot::kJoined);
  const Wait wait = JoinWait(slot.thread());
  Thread& self = *static_cast<Thread*>(InstalledParker());
  Waiter waiter{.parker = &self};
  self.Arm(wait);
  slot.thread().joiners.PushBack(waiter);
  if (self.migrates) {
    self.Park(wait);
  } else {  // All that Park comes to, for a wait that only this cpu_vp can end.
    self.current_wait = &wait;
    self.vp->Suspend();
  }
}

// Returns what Joined::error does.
[[gnu::noinline]] int JoinWithLock(ThreadSlot& slot, std::uint64_t id) {
  Parker::Current().SpendBudget();
  slot.lock.lock();
  const bool alive = slot.IsAlive(id);
  int error = 0;
  if (alive && &slot.thread() == InstalledParker()) {
    error = EDEADLK;
  } else if (!slot.Holds(id, kGivenUp)) {
    error = EINVAL;
  } else if (!slot.thread().joiners.empty()) {
    error = EBUSY;
  }
  if (error == 0) slot.Flip(ThreadSlot::kJoined);
  if (error == 0 && alive) {
    slot.thread().joiners.UnlockAndWait(slot.lock, JoinWait(slot.thread()));
  } else {
    slot.lock.unlock();
  }
  return error;
}

}  // namespace

Joined::Joined(ThreadRef thread) {
  SchedulePoint();
  ThreadSlot* const slot = ThreadSlot::Of(thread);
  if (slot == nullptr || IsInherited(thread)) [[unlikely]] {
    error_ = slot == nullptr ? EINVAL : ESRCH;
    return;
  }
  if (CanJoinWithoutLock(*slot, thread.id())) {
    JoinWithoutLock(*slot);
  } else if (error_ = JoinWithLock(*slot, thread.id()); error_ != 0) {
    return;
  }
  slot_ = slot;
  const Thread& ended = slot->thread();
  if (!ended.runs) {
    error_ = ECANCELED;
  } else if (ended.exception == nullptr) {
    task_ = ended.task;
  }
}

Joined::~Joined() {
  if (slot_ != nullptr) Release(*slot_);
}

Task& Joined::Fail() {
  if (error_ != 0) FailToJoin(error_);
  std::rethrow_exception(std::exchange(slot_->thread().exception, nullptr));
}

void JoinAndDiscard(ThreadRef thread) {
  if (IsInherited(thread)) return;
  ThreadSlot& slot = *ThreadSlot::Of(thread);
  if ((slot.flags() & ThreadSlot::kSuspended) != 0) ResumeThread(slot, thread.id(), /*run=*/false);
  const Joined joined(thread);
  if (joined.error() == EDEADLK || joined.error() == EBUSY) FailToJoin(joined.error());
}

WaitStatus AwaitEnd(ThreadRef thread, Deadline deadline) {
  SchedulePoint();
  Parker::Current().SpendBudget(deadline);
  if (thread.HasEnded()) return WaitStatus::kOk;
  ThreadSlot& slot = *ThreadSlot::Of(thread);
  slot.lock.lock();
  if (!slot.IsAlive(thread.id())) {
    slot.lock.unlock();
    return WaitStatus::kOk;
  }
  if (&slot.thread() == InstalledParker()) FailToJoin(EDEADLK);
  if (!slot.thread().joiners.empty()) FailToJoin(EBUSY);
  return slot.thread().joiners.UnlockAndWait(
      slot.lock, {.what = "join", .object = &slot.thread(), .deadline = deadline});
}

int DetachThread(ThreadRef thread) {
  ThreadSlot* const slot = ThreadSlot::Of(thread);
  if (slot == nullptr || IsInherited(thread)) return EINVAL;
  {
    const LockGuard lock(slot->lock);
    if (!slot->Holds(thread.id(), kGivenUp)) return EINVAL;
    if (!slot->thread().joiners.empty()) {
      Fatal("cannot detach a thread that another thread is waiting for");
    }
    slot->Flip(ThreadSlot::kDetached);
    if (slot->IsAlive(thread.id())) return 0;
  }
  Release(*slot);
  return 0;
}

}  // namespace uk::internal
