// The dispatcher's turn in the ring, and with it the rule against starvation.
//
// Each round serves every source of work once: timers, I/O, the input queue, the start queue, the
// depot and the ring. It takes from each only so much as was there when it came to it, or a fixed
// number more, so none can keep it from the others. Nothing runs but through a round, and a thread
// lets the round go on after kBudget calls at the latest (see Parker::SpendBudget).

#include <algorithm>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {
namespace {

// A busy dispatcher polls this often, which keeps the system call below 3% of its time.
constexpr absl::Duration kPollInterval = absl::Microseconds(50);

// A thread that starts ahead of younger ones and has several children opens another subtree, which
// holds stacks until its turn comes. Each child after the first must be paid for by this many other
// starts, so a tree of threads stays nearly depth first.
constexpr std::int64_t kStartsPerExtraChild = 256;
constexpr std::int64_t kMaxSweepCredit = kStartsPerExtraChild * kBudget;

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

// Runs a thread that is in no queue, with the dispatcher as its successor. One that migrates is in
// the ring only for so long: if it yields, it goes to the depot.
[[gnu::always_inline]] inline void CpuVp::RunNow(Thread& thread) {
  Thread& before = ring_.last();
  ring_.PushCurrent(thread);
  RunRing();
  if (ring_.last().migrates) [[unlikely]] {
    Shelve(before);
  }
  if (!garbage_.empty()) CollectGarbage();
}

// Threads leave the start queue one by one, each as it is about to run, so that an idle cpu_vp can
// still take the rest.
[[gnu::always_inline]] inline void CpuVp::Start(Thread& thread) {
  // The thread may run for long. Those queued while this cpu_vp was idle have woken no thief yet.
  if (start_.has_stealable()) Offer();
  PrepareFirstTurn(thread);
  RunNow(thread);
}

[[gnu::always_inline]] inline void CpuVp::StartThreads() {
  for (int starts = 0; !start_.empty(); ++starts) {
    if (starts == kBudget) return SweepStartQueue();
    Thread* const thread = start_.PopYoungest();
    if (thread == nullptr) return;
    Start(*thread);
  }
}

// Young threads that keep coming, as from one that respawns itself, would starve the older ones.
// So each generation in turn starts those that it holds now.
[[gnu::noinline]] void CpuVp::SweepStartQueue() {
  sweep_credit_ = std::min(sweep_credit_ + kBudget, kMaxSweepCredit);
  if (sweep_credit_ < 0) return;
  const StartQueue::Sizes sizes = start_.sizes();
  for (int step = 0; step < StartQueue::kGenerations; ++step) {
    swept_generation_ = (swept_generation_ + 1) % StartQueue::kGenerations;
    for (std::uint32_t left = sizes[swept_generation_]; left > 0; --left) {
      Thread* const thread = start_.PopFrom(swept_generation_);
      if (thread == nullptr) break;
      const std::uint64_t created = threads_created.get();
      Start(*thread);
      const auto children = static_cast<std::int64_t>(threads_created.get() - created);
      sweep_credit_ += children > 1 ? (1 - children) * kStartsPerExtraChild : 1;
      sweep_credit_ = std::clamp(sweep_credit_, -kMaxSweepCredit, kMaxSweepCredit);
      if (sweep_credit_ < 0) return;
    }
  }
}

// Returns how many get a turn from the depot. One that yields in this round waits for the next.
[[gnu::noinline]] std::uint32_t CpuVp::BeginDepotRound() {
  ++rounds_;
  if (scheduler_.has_migrants()) GiveAway();
  return depot_.size();
}

[[gnu::noinline]] void CpuVp::RunDepot(std::uint32_t count) {
  for (; count > 0; --count) {
    Thread* const thread = depot_.Pop();
    if (thread == nullptr) break;
    if (PrepareNextTurn(*thread)) RunNow(*thread);
  }
  // Those of them that have yielded are now in the ring, and their children come first.
  if (!start_.empty()) StartThreads();
}

// Whether the round has more to serve than the ring. One branch, as this is part of every yield.
[[gnu::always_inline]] inline bool CpuVp::HasMoreThanRing() const {
  return (static_cast<int>(!garbage_.empty()) | static_cast<int>(!timers_.empty()) |
          static_cast<int>(poller_->has_waiters()) | static_cast<int>(!input_.empty()) |
          static_cast<int>(uses_depot_.load(std::memory_order_relaxed))) != 0;
}

[[gnu::flatten]] void CpuVp::Dispatch() {
  while (true) {
    if (!start_.empty() || ring_.current_is_alone() || HasMoreThanRing()) [[unlikely]] {
      if (!garbage_.empty()) CollectGarbage();
      if (!HasWork() && !Idle()) return;
      const bool uses_depot = uses_depot_.load(std::memory_order_relaxed);
      if (!timers_.empty() || poller_->has_waiters() || uses_depot) ServeTimersAndIo();
      // Arrivals go right behind the dispatcher. So new threads come first, then the depot's, then
      // those that arrived, then those that were already there.
      if (!input_.empty()) TakeInput();
      const std::uint32_t in_depot = uses_depot ? BeginDepotRound() : 0;
      if (!start_.empty()) StartThreads();
      if (in_depot != 0) RunDepot(in_depot);
      if (ring_.current_is_alone()) continue;
    }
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
      if (joiner == nullptr) break;
      if (joiner->data == this) {  // See UnlockAndAwaitNeighbour.
        Deliver(*static_cast<Thread*>(joiner->parker));
      } else {
        joiner->parker->Unpark();
      }
      break;
    }
    case Errand::kLetRoam:
      LetRoam(thread);
      break;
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

[[gnu::noinline]] void CpuVp::ServeTimersAndIo() {
  const bool polls = poller_->has_waiters() || poller_->has_watches();
  if (!polls && !HasTimers()) return;
  const Deadline now = Deadline::Now();
  if (polls && now >= next_poll_) {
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
  if (depot_.bound() <= now) depot_.ExpireTimers(now);
  if (next_stack_search_ <= now) RequeueStackless();
}

void CpuVp::TakeInput() {
  // Newest first, each in front of the one before: they run in the order in which they came.
  for (Thread* next = input_.TakeAll(); next != nullptr;) {
    Thread& thread = *std::exchange(next, next->next_input);
    if (thread.roams) [[unlikely]] {  // See ThreadView::UnparkByPost.
      thread.Unpark();
    } else if (Accept(thread)) {
      ring_.PushNext(thread);
    }
  }
}

void CpuVp::PrepareFirstTurn(Thread& thread) {
  if (thread.stack.size() == scheduler_.stacks().default_size()) {
    thread.stack = stacks_.TradeForWarmest(thread.stack);
  }
  if (!thread.settled) thread.vp = this;
  ++threads_started_;
  PrepareContext(thread);
}

void CpuVp::PrepareContext(Thread& thread) {
  const std::uintptr_t page =
      reinterpret_cast<std::uintptr_t>(thread.stack.data()) / arch::kPageSize;
  const std::size_t stagger = page % kStaggerLines * arch::kCacheLineSize;
  thread.context.Prepare(thread.stack.first(thread.stack.size() - stagger), Thread::Main, &thread);
  thread.state = Thread::State::kReady;
}

}  // namespace uk::internal
