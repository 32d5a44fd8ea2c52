#include "uk/sched/internal/user_thread.h"

#include <utility>

#include "uk/arch/internal/fatal.h"
#include "uk/sched/internal/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread_table.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/internal/simulator.h"

namespace uk::internal {

Context& Thread::Main(void* thread) UK_NO_THREAD_SAFETY_ANALYSIS {
  Thread& self = *static_cast<Thread*>(thread);
  if (self.own_float_control) self.context.OwnFloatControl();
  self.RunTask();
  if (ThisCpuVp() == nullptr) [[unlikely]] {
    Fatal("thread \"%s\" returned in a forked child, which must end by exec or exit", self.name());
  }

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

inline void Thread::RunTask() {
  try {
    if (runs) task->Run();
  } catch (...) {
    exception = std::current_exception();
  }
  task->DropFunction();
  if (locals != nullptr) DestroyLocals(locals);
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

  if (!std::exchange(unparked_early, false)) {
    const bool timed = !deadline.is_never();
    TimerHost* const keeper = host != nullptr || !timed ? host : scheduler.NextWaitVp();
    timer.deadline = deadline;
    timer.parker = this;
    if (keeper == nullptr) {
      if (timed) vp->ArmTimer(*this);
      vp->Suspend();
    } else {
      if (timed) keeper->Arm(timer);
      if (migrates && pins == 0) {
        vp->SuspendAndRoam();
      } else {
        vp->Suspend();
      }
      if (timed) keeper->Disarm(timer);
    }
  }
  whereabouts.store(Whereabouts::kHome, std::memory_order_relaxed);
}

void Thread::Spin(int tries, Deadline deadline) {
  const Pin pin(this);
  for (; tries > 0 && !unparked_early && !deadline.HasPassed(); --tries) vp->Yield();
}

void Thread::Unpark() {
  if (migrates && whereabouts.exchange(Whereabouts::kUnparked) == Whereabouts::kRoaming) {
    CpuVp* const chosen = &SchedulerCore::Of(*set).cpu_vp(set->NextCpuVp());
    arriving = std::exchange(vp, chosen) != chosen;
  }
  if (vp == ThisCpuVp()) [[likely]] {
    vp->Deliver(*this);
  } else {
    vp->Post(*this);
  }
}

// Under a lock of the kernel thread a switch could deadlock, and a simulation has its own.
void Thread::GiveWay() {
  if (kernel_locks == 0 && vp != nullptr && CurrentSimulator() == nullptr && vp->OthersMayWait()) {
    vp->Yield();
  }
}

void Thread::NoteFailedTry() {
  if (vp != nullptr && vp->CountFailedTry() % kFailedTriesPerTurn == 0) GiveWay();
}

// Threads that may move can be rescued from a cpu_vp that holds the others up.
const void* Thread::Home() const {
  return reinterpret_cast<const char*>(vp) + (migrates && pins == 0 ? 1 : 0);
}

}  // namespace uk::internal
