// Joining, detaching and releasing a thread.
//
// Whoever sets kJoined or kDetached owns the thread's end, and any other is refused. That is always
// decided under the slot's lock, even for a thread on the caller's own cpu_vp: it cannot end
// meanwhile, but a rival on another kernel thread can claim it.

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

[[noreturn]] void FailTo(const char* verb, int error) {
  const char* reason = "was detached or joined already";
  if (error == EDEADLK) reason = "is the caller itself";
  if (error == EBUSY) reason = "another thread is waiting for";
  if (error == ESRCH) reason = "belongs to the process that forked this one";
  if (error == ECANCELED) reason = "was never resumed";
  Fatal("thread \"%s\" cannot %s a thread that %s", Parker::Current().name(), verb, reason);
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

// Under the slot's lock: why the thread cannot be joined or detached, or 0.
[[gnu::always_inline]] inline int ObstacleTo(ThreadSlot& slot, std::uint64_t id) {
  if (!slot.Holds(id, kGivenUp)) return EINVAL;
  return slot.thread().joiners.empty() ? 0 : EBUSY;
}

Wait JoinWait(const Thread& thread, Deadline deadline) {
  return {.what = "join", .object = &thread, .interruptible = false, .deadline = deadline};
}

// All that Park comes to, for a wait that only the caller's own cpu_vp can end.
[[gnu::always_inline]] inline void UnlockAndAwaitNeighbour(ThreadSlot& slot, Thread& self)
    UK_RELEASE(slot.lock) {
  const Wait wait = JoinWait(slot.thread(), Deadline::Never());
  Waiter waiter{.parker = &self, .data = self.vp};
  self.Arm(wait);
  slot.thread().joiners.PushBack(waiter);
  slot.lock.unlock();
  self.current_wait = &wait;
  self.vp->Suspend();
}

// False if the deadline came first. The thread is then joinable again.
[[gnu::noinline]] bool UnlockAndAwait(ThreadSlot& slot, Deadline deadline) UK_RELEASE(slot.lock) {
  Thread& thread = slot.thread();
  const bool tries = deadline == Deadline::Past();
  if (tries) slot.Flip(ThreadSlot::kJoined);  // So that no rival is refused for the sake of a try.
  if (thread.joiners.UnlockAndWait(slot.lock, JoinWait(thread, deadline)) == WaitStatus::kOk) {
    return true;
  }
  if (tries) return false;
  const LockGuard lock(slot.lock);
  if ((slot.flags() & ThreadSlot::kEnded) != 0) return true;
  slot.Flip(ThreadSlot::kJoined);
  return false;
}

// Returns what Joined::error does.
[[gnu::always_inline]] inline int Join(ThreadSlot& slot, std::uint64_t id, Deadline deadline) {
  Parker& self = Parker::Current();
  self.SpendBudget(deadline);
  slot.lock.lock();
  if (const int error = id == self.id() ? EDEADLK : ObstacleTo(slot, id); error != 0) [[unlikely]] {
    slot.lock.unlock();
    return error;
  }
  slot.Flip(ThreadSlot::kJoined);
  if (!slot.IsAlive(id)) {
    slot.lock.unlock();
    return 0;
  }
  const Thread& thread = slot.thread();
  if (deadline.is_never() && thread.settled && thread.vp == ThisCpuVp() &&
      !static_cast<Thread&>(self).migrates) {
    UnlockAndAwaitNeighbour(slot, static_cast<Thread&>(self));
    return 0;
  }
  return UnlockAndAwait(slot, deadline) ? 0 : ETIMEDOUT;
}

}  // namespace

Joined::Joined(ThreadRef thread, Deadline deadline) {
  SchedulePoint();
  ThreadSlot* const slot = ThreadSlot::Of(thread);
  if (slot == nullptr || IsInherited(thread)) [[unlikely]] {
    error_ = slot == nullptr ? EINVAL : ESRCH;
    return;
  }
  if (error_ = Join(*slot, thread.id(), deadline); error_ != 0) return;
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

// It releases the thread itself, since its caller may have been compiled without clean-ups.
Task& Joined::Fail() {
  if (error_ != 0) FailTo("join", error_);
  const std::exception_ptr exception = std::exchange(slot_->thread().exception, nullptr);
  Release(*std::exchange(slot_, nullptr));
  std::rethrow_exception(exception);
}

void JoinAndDiscard(ThreadRef thread) {
  if (IsInherited(thread)) return;
  ThreadSlot& slot = *ThreadSlot::Of(thread);
  if ((slot.flags() & ThreadSlot::kSuspended) != 0) ResumeThread(slot, thread.id(), /*run=*/false);
  const Joined joined(thread);
  if (joined.error() == EDEADLK || joined.error() == EBUSY) FailTo("join", joined.error());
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
  if (thread.id() == Parker::Current().id()) FailTo("join", EDEADLK);
  if (const int error = ObstacleTo(slot, thread.id()); error != 0) FailTo("wait for", error);
  return slot.thread().joiners.UnlockAndWait(
      slot.lock, {.what = "join", .object = &slot.thread(), .deadline = deadline});
}

int DetachThread(ThreadRef thread) {
  ThreadSlot* const slot = ThreadSlot::Of(thread);
  if (slot == nullptr || IsInherited(thread)) return EINVAL;
  {
    const LockGuard lock(slot->lock);
    if (const int error = ObstacleTo(*slot, thread.id()); error != 0) return error;
    slot->Flip(ThreadSlot::kDetached);
    if (slot->IsAlive(thread.id())) return 0;
  }
  Release(*slot);
  return 0;
}

void DetachOrDie(ThreadRef thread) {
  if (thread && IsInherited(thread)) return;
  if (const int error = DetachThread(thread); error != 0) FailTo("detach", error);
}

}  // namespace uk::internal
