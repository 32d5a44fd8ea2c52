// The dispatcher's part for threads that go through the depot: taking one off its cpu_vp, and with
// it off its stack if it rests, and making it ready to run again.

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread/rest_record.h"

namespace uk::internal {
namespace {

// How soon a woken thread that got no stack tries again.
constexpr absl::Duration kStackSearchInterval = absl::Milliseconds(5);

}  // namespace

void CpuVp::SuspendAndRoam() {
  Thread& self = Leave();
  Context::Switch(self.context, EnterDispatcherFor(Errand::kLetRoam));
}

Context& CpuVp::ExitToRest() {
  Thread& self = SwitchingAway();
  self.state = Thread::State::kResting;
  self.RenewBudget();
  ring_.RemoveCurrent();
  ++rests_;
  return EnterDispatcherFor(Errand::kLetRoam);
}

// `thread` has just switched away. Whether it may move is settled here, while nobody else has it.
void CpuVp::NoteMobility(Thread& thread) {
  NoteDepotInUse();
  const bool has_frames = thread.state != Thread::State::kResting;
  thread.movable = (thread.migrates || (thread.stealable && !has_frames)) && thread.pins == 0 &&
                   thread.kernel_locks == 0;
  if (thread.movable && !std::exchange(thread.is_mover, true)) scheduler_.AddMover(*thread.set);
}

void CpuVp::LetRoam(Thread& thread) {
  if (thread.state == Thread::State::kResting) {
    thread.rest->stack_size = thread.stack.size();
    scheduler_.stacks().Release(std::exchange(thread.stack, {}), &stacks_);
    CountCachedStacks();
  }
  NoteMobility(thread);
  // Of this and the exchange in Thread::Unpark, the second queues the thread.
  auto home = Thread::Whereabouts::kHome;
  if (!thread.whereabouts.compare_exchange_strong(home, Thread::Whereabouts::kRoaming)) {
    depot_.Push(thread, /*fence=*/false);
  }
}

// The ring's last member has yielded, and migrates. It lies somewhere after `before`.
void CpuVp::Shelve(Thread& before) {
  Thread& thread = ring_.last();
  Thread* previous = &before;
  while (previous->next != &thread) previous = previous->next;
  ring_.RemoveAfter(*previous);
  NoteMobility(thread);
  depot_.Push(thread, /*fence=*/false);
}

void CpuVp::Deposit(Thread& thread) {
  if (thread.vp != this) {
    thread.vp = this;
    thread.arriving = true;
  }
  const SchedulerCore::Visit visit(scheduler_);
  if (visit.refused()) return;
  const bool remote = ThisCpuVp() != this;
  NoteDepotInUse();
  depot_.Push(thread, /*fence=*/remote);
  if (remote) WakeIfAsleep();
}

// False if the thread must wait for a stack.
bool CpuVp::PrepareNextTurn(Thread& thread) {
  if (std::exchange(thread.arriving, false)) ++migrations_;
  if (thread.state != Thread::State::kResting) {
    thread.state = Thread::State::kReady;
    return true;
  }
  const absl::StatusOr<Stack> stack =
      scheduler_.stacks().Acquire(thread.rest->stack_size, &stacks_);
  thread.rest->lacks_stack = !stack.ok();
  if (!stack.ok()) [[unlikely]] {
    // Nobody is there to be told, and the stack of any thread that rests or ends will do.
    thread.next = std::exchange(stackless_, &thread);
    if (next_stack_search_.is_never()) next_stack_search_ = kStackSearchInterval;
    return false;
  }
  CountCachedStacks();
  // The cache is in use, and not left over from a burst.
  if (stacks_.size() < kStacksWorthTrimming) next_trim_ = Deadline::Never();
  thread.stack = *stack;
  PrepareContext(thread);
  return true;
}

void CpuVp::RequeueStackless() {
  next_stack_search_ = Deadline::Never();
  Thread* oldest_first = nullptr;
  while (stackless_ != nullptr) {
    Thread& thread = *std::exchange(stackless_, stackless_->next);
    thread.next = std::exchange(oldest_first, &thread);
  }
  while (oldest_first != nullptr) {
    depot_.Push(*std::exchange(oldest_first, oldest_first->next), /*fence=*/false);
  }
}

}  // namespace uk::internal
