// The dispatcher's turn in the ring.

#include <algorithm>

#include "uk/sched/internal/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {
namespace {

// A busy dispatcher polls this often, which keeps the system call below 3% of its time.
constexpr absl::Duration kPollInterval = absl::Microseconds(50);

// How many threads one turn starts beyond those that were queued when it began.
constexpr std::uint32_t kExtraStarts = 128;

// While new threads keep the start queue from draining, each older generation gets a start in turn,
// this often. Every such start opens another subtree, and so holds more stacks.
constexpr absl::Duration kRotationInterval = absl::Milliseconds(1);

// Stack tops are staggered by up to this many cache lines, so that the innermost frames of parked
// threads do not all compete for the same cache sets.
constexpr std::uintptr_t kStaggerLines = 16;

}  // namespace

// Runs the ring, from its current member until it is the dispatcher's turn again.
[[gnu::always_inline]] inline void CpuVp::RunRing() {
  do {
    Context::Switch(dispatcher_.context, Enter(ring_.current()));
    if (errand_ != Errand::kNone) RunErrand();
  } while (&ring_.current() != &dispatcher_);
}

// Threads leave the start queue one by one, each as it is about to run, so that an idle cpu_vp can
// still take the rest.
[[gnu::always_inline]] inline void CpuVp::StartThreads() {
  for (std::uint32_t budget = start_.size() + kExtraStarts; !start_.empty(); --budget) {
    if (budget == 0) {
      const Deadline now = Deadline::Now();
      if (now < next_rotation_) return;
      next_rotation_ = now + kRotationInterval;
    }
    Thread* const thread = budget == 0 ? start_.PopInRotation() : start_.PopYoungest();
    if (thread == nullptr) return;
    // The thread about to start may run for long. Those queued while this cpu_vp was idle have
    // woken no thief yet.
    if (start_.has_stealable()) scheduler_.WakeThieves();
    Start(*thread);
    RunRing();
    if (!garbage_.empty()) CollectGarbage();
    if (budget == 0) return;
  }
}

[[gnu::flatten]] void CpuVp::Dispatch() {
  while (true) {
    if (!garbage_.empty()) CollectGarbage();
    if (!timers_.empty() || poller_->has_waiters()) ServeTimersAndIo();
    // Arrivals go right behind the dispatcher, and new threads run before the turn ends. So new
    // threads come first, then those that arrived, then those that were already there.
    if (!input_.empty()) TakeInput();
    if (!start_.empty()) StartThreads();
    if (ring_.current_is_alone()) {
      if (!Idle()) return;
      continue;
    }
    if (scheduler_.has_migrants()) GiveAway();
    ring_.Advance();
    RunRing();
  }
}

[[gnu::always_inline]] inline void CpuVp::Retire(Stack stack, bool counts_to_limit) {
  scheduler_.stacks().Release(stack, &stacks_);
  CountCachedStacks();
  if (counts_to_limit) scheduler_.thread_limit().Release();
  ++threads_ended;
}

void CpuVp::RunErrand() UK_NO_THREAD_SAFETY_ANALYSIS {
  Thread& thread = *leaving_;
  switch (std::exchange(errand_, Errand::kNone)) {
    case Errand::kFinishJoinable: {
      const Stack stack = thread.stack;
      const bool counts_to_limit = thread.counts_to_limit;
      ThreadSlot& slot = ThreadSlot::Of(thread);
      slot.Flip(ThreadSlot::kEnded);
      const Waiter* const joiner = thread.joiners.ClaimFirst();
      // Before the unlock, so that a joiner finds the thread's place free and counted.
      Retire(stack, counts_to_limit);
      slot.lock.unlock();
      if (joiner != nullptr) joiner->parker->Unpark();
      break;
    }
    case Errand::kLetRoam: {
      // If its Unpark came first, that is already on its way here.
      auto home = Thread::Whereabouts::kHome;
      thread.whereabouts.compare_exchange_strong(home, Thread::Whereabouts::kRoaming);
      break;
    }
    default:
      CollectGarbage();
  }
}

void CpuVp::CollectGarbage() {
  while (!garbage_.empty()) {
    Thread& thread = garbage_.Pop();
    ThreadSlot& slot = ThreadSlot::Of(thread);
    {
      const LockGuard lock(slot.lock);
      slot.Flip(ThreadSlot::kEnded);
    }
    Retire(thread.stack, thread.counts_to_limit);
    thread.~Thread();
    slots_.Put(slot);
  }
}

void CpuVp::ServeTimersAndIo() {
  const Deadline now = Deadline::Now();
  // With nothing to run, the sleep that follows polls anyway.
  if (poller_->has_waiters() && now >= next_poll_ && HasWork()) {
    poller_->Poll();
    NotePolled(Deadline::Now());
  }
  ExpireTimers(now);
}

void CpuVp::NotePolled(Deadline now) { next_poll_ = now + kPollInterval; }

void CpuVp::ExpireTimers(Deadline now) {
  while (const Timer* timer = timers_.PopExpired(now)) {
    if (timer->parker->Claim(WaitStatus::kTimedOut)) Deliver(*static_cast<Thread*>(timer->parker));
  }
}

void CpuVp::TakeInput() {
  // Newest first, each in front of the one before: they run in the order in which they came.
  for (Thread* thread = input_.TakeAll(); thread != nullptr; thread = thread->next_input) {
    if (Accept(*thread)) ring_.PushNext(*thread);
  }
}

void CpuVp::Start(Thread& thread) {
  if (thread.stack.size() == scheduler_.stacks().default_size()) {
    thread.stack = stacks_.TradeForWarmest(thread.stack);
  }
  const std::uintptr_t page =
      reinterpret_cast<std::uintptr_t>(thread.stack.data()) / arch::kPageSize;
  const std::size_t stagger = page % kStaggerLines * arch::kCacheLineSize;
  thread.context.Prepare(thread.stack.first(thread.stack.size() - stagger), Thread::Main, &thread);
  if (!thread.settled) thread.vp = this;
  thread.state = Thread::State::kReady;
  ++threads_started_;
  ring_.PushCurrent(thread);
}

}  // namespace uk::internal
