#include "uk/sched/internal/thread/user_thread.h"

#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread/rest_record.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

Context& Thread::Main(void* thread) UK_NO_THREAD_SAFETY_ANALYSIS {
  Thread& self = *static_cast<Thread*>(thread);
  if (self.own_float_control) self.context.OwnFloatControl();
  const bool rests = self.RunTask();
  if (ThisCpuVp() == nullptr) [[unlikely]] {
    Fatal("thread \"%s\" returned in a forked child, which must end by exec or exit", self.name());
  }
  if (rests) return self.vp->ExitToRest();
  if (self.is_mover) SchedulerCore::RemoveMover(*self.set);

  // A joinable thread keeps its slot locked until the dispatcher has it off its stack. Otherwise
  // its joiner could release the record in the middle of the last switch.
  ThreadSlot& slot = ThreadSlot::Of(self);
  const auto detached = [&] { return (slot.flags() & ThreadSlot::kDetached) != 0; };
  if (!detached()) {
    slot.lock.lock();
    if (!detached()) return self.vp->ExitJoinable();
    slot.lock.unlock();
  }
  if (self.exception != nullptr) self.DieOfException();
  self.DestroyTask();
  if (self.locals != nullptr) DestroyLocals(self.locals);
  return self.vp->ExitDetached();
}

// True if the thread is to rest, and false if it has ended.
inline bool Thread::RunTask() {
  try {
    if (runs && task->Run()) return true;
  } catch (...) {
    exception = std::current_exception();
  }
  if (!runs || exception != nullptr) [[unlikely]] {
    task->DropFunction();
  }
  if (locals != nullptr) DestroyLocals(locals);
  return false;
}

void DieOfException(const std::exception_ptr& exception, const char* where, const char* name) {
  try {
    std::rethrow_exception(exception);
  } catch (const std::exception& escaped) {
    Fatal("uncaught exception in %s \"%s\", which nobody joins: %s", where, name, escaped.what());
  } catch (...) {
    Fatal("uncaught exception in %s \"%s\", which nobody joins", where, name);
  }
}

void Thread::Block(const Wait& wait, Deadline deadline) {
  current_wait = &wait;
  if (!plain_waits || !deadline.is_never() || unparked_early || host != nullptr) {
    return BlockWithExtras(wait, deadline);
  }
  vp->Suspend();
}

void Thread::BlockWithExtras(const Wait& wait, Deadline deadline) {
  if (deadline == Deadline::Past() && Claim(WaitStatus::kTimedOut)) return;
  SchedulerCore& scheduler = vp->scheduler();
  // Only I/O names a descriptor, and it has a SPIN of its own; only a sleep names nothing.
  if (wait.object != nullptr && wait.interruptible) Spin(scheduler.wait_spin(), deadline);

  if (!IsUnparkedAlready()) {
    const bool timed = !deadline.is_never();
    TimerHost* const reactive_vp = host != nullptr || !timed ? host : scheduler.NextWaitVp();
    if (roams) {
      BlockAndRoam(reactive_vp, deadline);
    } else if (reactive_vp == nullptr) {
      if (timed) vp->ArmTimer(*this, deadline);
      vp->Suspend();
    } else {
      if (timed) ArmTimerOn(*reactive_vp, deadline);
      vp->Suspend();
      if (timed) reactive_vp->Disarm(timer);
    }
  }
  unparked_early = false;
  whereabouts.store(Whereabouts::kHome, std::memory_order_relaxed);
}

void Thread::BlockAndRoam(TimerHost* reactive_vp, Deadline deadline) {
  TimerHost& keeper = reactive_vp != nullptr ? *reactive_vp : vp->depot();
  if (!deadline.is_never()) ArmTimerOn(keeper, deadline);
  redealt = reactive_vp != nullptr;
  vp->SuspendAndRoam();
  redealt = false;
  if (!deadline.is_never()) keeper.Disarm(timer);
}

bool Thread::IsUnparkedAlready() const {
  return unparked_early || whereabouts.load(std::memory_order_acquire) == Whereabouts::kUnparked;
}

void Thread::Spin(int tries, Deadline deadline) {
  const Pin pin(this);
  for (; tries > 0 && !IsUnparkedAlready() && !deadline.HasPassed(); --tries) vp->Yield();
}

void Thread::SetRoams(bool value) {
  roams = value;
  plain_waits = !value && vp->scheduler().wait_spin() == 0;
}

void Thread::Unpark() {
  if (roams) [[unlikely]] {
    UnparkRoaming();
  } else if (vp == ThisCpuVp()) [[likely]] {
    vp->Deliver(*this);
  } else {
    vp->Post(*this);
  }
}

[[gnu::noinline]] void Thread::UnparkRoaming() {
  if (whereabouts.exchange(Whereabouts::kUnparked) != Whereabouts::kRoaming) return;
  (redealt && movable ? SchedulerCore::Of(*set).cpu_vp(set->NextCpuVp()) : *vp).Deposit(*this);
}

void Thread::GiveWay() {
  // Under a lock of the kernel thread a switch could deadlock.
  if (kernel_locks != 0 || vp == nullptr) return;
  // A simulation keeps its ready threads elsewhere.
  vp->OthersMayWait() || CurrentSimulator() != nullptr ? vp->Yield() : vp->NoteOffer();
}

void Thread::NoteFailedTry() {
  if (vp != nullptr && vp->NoteFailedTry()) GiveWay();
}

// A thread that may move is held up only while its cpu_vp is, and no other of its set is idle.
const void* Thread::Home() const {
  if (MayMigrate()) return &SchedulerCore::StateOf(*set).posts[vp->index()];
  return vp;
}

}  // namespace uk::internal
