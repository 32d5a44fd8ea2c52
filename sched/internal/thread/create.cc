// Creating a thread, and resuming one that was created suspended.

#include <algorithm>
#include <span>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {
namespace {

[[gnu::cold, gnu::noinline]] absl::Status Refuse(absl::StatusCode code, absl::string_view reason) {
  return {code, absl::StrCat("cannot create a thread: ", reason)};
}

// The calling thread, if it is one of `scheduler`'s.
Thread* OwnThread(const SchedulerCore& scheduler) {
  Thread* const thread = ThisThread();
  return thread != nullptr && &thread->vp->scheduler() == &scheduler ? thread : nullptr;
}

struct Request {
  CpuVpSet& set;
  const ThreadOptions& options;
  ThreadKind kind;
  TaskMaker make_task;
  CreationObserver* observer;  // May be null.
};

// In a tree of threads, dealing out every child would move each across CPUs and back. That serves
// nothing while no cpu_vp sleeps, and one that falls idle finds older and larger work to steal
// here. But long-lived threads that start together stay together. So there must be signs of a tree,
// which are depth and threads that keep ending, and even then there is a limit.
bool KeepsChild(const SchedulerCore& scheduler, Thread& creator, const Thread& child) {
  constexpr int kLeastGeneration = 3, kLeastEnded = 64, kMostChildrenKept = 64;
  if (child.generation < kLeastGeneration || creator.vp->EndedSinceSleep() < kLeastEnded ||
      creator.children_kept == kMostChildrenKept ||
      !creator.vp->HasStealableBefore(child.generation) ||
      (scheduler.has_sleepers() && scheduler.FindSleeper(*child.set) != nullptr)) {
    return false;
  }
  ++creator.children_kept;
  return true;
}

// For a creator in the child's set. Each member deals by itself, so they share no counter.
[[gnu::noinline]] CpuVp& Deal(SchedulerCore& scheduler, Thread& creator, const Thread& child) {
  if (KeepsChild(scheduler, creator, child)) return *creator.vp;
  const std::span<const int> members = child.set->cpu_vps();
  std::uint32_t& turn = SchedulerCore::StateOf(*child.set).posts[creator.vp->index()].turn;
  return scheduler.cpu_vp(members[std::exchange(turn, turn + 1 == members.size() ? 0 : turn + 1)]);
}

[[gnu::always_inline]] inline CpuVp& Place(SchedulerCore& scheduler, const Request& request,
                                           Thread* creator, const Thread& child) {
  CpuVpSet& set = request.set;
  if (request.options.cpu_vp.has_value()) return scheduler.cpu_vp(*request.options.cpu_vp);
  if (creator == nullptr || (&set != creator->set && !set.Contains(creator->vp->index()))) {
    return scheduler.cpu_vp(set.NextCpuVp());
  }
  const bool stays = !child.stealable || request.options.placement == Placement::kLocal;
  return stays ? *creator->vp : Deal(scheduler, *creator, child);
}

[[gnu::always_inline]] inline void Configure(Thread& thread, SchedulerCore& scheduler,
                                             const Request& request) {
  const ThreadOptions& options = request.options;
  if (!options.name.empty()) thread.Rename(options.name);
  thread.set = &request.set;
  thread.own_float_control = options.own_float_control;
  if (request.set.cpu_vps().size() > 1) {
    thread.stealable = !options.cpu_vp.has_value();
    thread.migrates = options.migrate;
    if (thread.migrates) scheduler.NoteMigrant();
  }
  if (request.observer != nullptr) thread.observed = true;
  thread.settled = !thread.stealable && !thread.migrates;
  thread.roams = thread.migrates;
  thread.plain_waits = !thread.migrates && scheduler.wait_spin() == 0;
}

// `creator` is OwnThread. With one, this counts the new thread; without, the caller has. Nothing
// here suspends, the callable's copy aside.
[[gnu::always_inline]] inline absl::StatusOr<ThreadRef> Build(SchedulerCore& scheduler,
                                                              const Request& request,
                                                              Thread* creator, SlotCache& slots,
                                                              bool counts_to_limit) {
  const ThreadOptions& options = request.options;
  CpuVp* const own = creator != nullptr ? creator->vp : nullptr;
  Stack stack;
  {
    const absl::StatusOr<Stack> acquired =
        scheduler.stacks().Acquire(options.stack_size, own != nullptr ? &own->stacks() : nullptr);
    if (!acquired.ok()) [[unlikely]] {
      return acquired.status();
    }
    stack = {acquired->data(), acquired->size()};
  }
  if (own != nullptr) own->CountCachedStacks();
  ThreadSlot* const slot = slots.Take();
  if (slot == nullptr) [[unlikely]] {
    scheduler.stacks().Release(stack, nullptr);
    return Refuse(absl::StatusCode::kResourceExhausted, "out of memory");
  }

  Thread& thread = *new (slot->storage) Thread(slots.NewId());
  thread.stack = stack;
  try {
    // A copy constructor could suspend, and `own` must still be ours afterwards.
    const Pin pin(creator != nullptr && creator->migrates ? creator : nullptr);
    thread.task = request.make_task(thread.task_buffer);
  } catch (...) {
    scheduler.stacks().Release(thread.stack, nullptr);
    slots.Put(*slot);
    throw;
  }

  Configure(thread, scheduler, request);
  thread.counts_to_limit = counts_to_limit;
  if (creator != nullptr) {
    thread.generation = std::min(creator->generation + 1, StartQueue::kGenerations - 1);
    ++own->threads_created;
  }
  CpuVp& target = Place(scheduler, request, creator, thread);
  thread.vp = &target;

  const std::uint64_t detached = request.kind == ThreadKind::kDetach ? ThreadSlot::kDetached : 0;
  if (options.suspended) [[unlikely]] {
    scheduler.suspended_threads.fetch_add(1);
    ThreadRef ref;
    {
      const LockGuard lock(slot->lock);  // Holds back whoever would resume it.
      ref = slot->Publish(thread.id(), detached | ThreadSlot::kSuspended);
      if (request.observer != nullptr) request.observer->Created(ref);
    }
    if (creator == nullptr) scheduler.NoteIdle();
    return ref;
  }
  const ThreadRef ref = slot->Publish(thread.id(), detached);
  if (request.observer != nullptr) request.observer->Created(ref);
  target.Submit(thread);
  return ref;
}

// For a creator that may have to wait, or that does not itself keep the scheduler from stopping.
[[gnu::noinline]] absl::StatusOr<ThreadRef> AdmitAndBuild(SchedulerCore& scheduler,
                                                          const Request& request) {
  constexpr auto kPrecondition = absl::StatusCode::kFailedPrecondition;
  const SchedulerCore::Visit visit(scheduler);
  if (visit.refused()) {
    return Refuse(kPrecondition, "the scheduler belongs to the process that forked this one");
  }
  Thread* const creator = OwnThread(scheduler);
  if (creator == nullptr && !scheduler.CountForeignThread()) {
    return Refuse(kPrecondition, "the scheduler has shut down");
  }
  bool admitted = false;
  absl::Cleanup undo = [&] {
    if (admitted) scheduler.thread_limit().Release();
    if (creator == nullptr) scheduler.UncountThread();
  };
  if (scheduler.thread_limit().bounded() && request.options.counts_to_max_threads) {
    Parker::Current().SpendBudget(request.options.admission);
    const WaitStatus status = scheduler.thread_limit().Acquire(request.options.admission, creator,
                                                               [&] { scheduler.NoteIdle(); });
    if (status != WaitStatus::kOk) {
      if (request.observer != nullptr) request.observer->NotAdmitted(status);
      return scheduler.thread_limit().Explain(status);
    }
    admitted = true;
  }
  SlotCache single(/*batch=*/1);
  SlotCache& slots = creator != nullptr ? creator->vp->slots() : single;
  absl::StatusOr<ThreadRef> thread = Build(scheduler, request, creator, slots, admitted);
  if (thread.ok()) std::move(undo).Cancel();
  return thread;
}

[[gnu::cold, gnu::noinline]] absl::Status RefuseCpuVp(int cpu_vp) {
  return Refuse(absl::StatusCode::kInvalidArgument,
                absl::StrCat("cpu_vp ", cpu_vp, " is not in its set"));
}

// Inlined, so that a creator without an observer pays nothing for it.
[[gnu::always_inline]] inline absl::StatusOr<ThreadRef> Create(SchedulerCore* scheduler,
                                                               const ThreadOptions& options,
                                                               ThreadKind kind, TaskMaker make_task,
                                                               CreationObserver* observer) {
  SchedulePoint();
  Thread* creator = ThisThread();
  CpuVpSet* set = options.set;
  if (scheduler == nullptr && (set != nullptr || creator != nullptr)) {
    scheduler = set != nullptr ? &SchedulerCore::Of(*set) : &creator->vp->scheduler();
  } else if (scheduler == nullptr) {
    return Refuse(absl::StatusCode::kFailedPrecondition,
                  "the caller is a kernel thread, and names no scheduler or set");
  } else if (set != nullptr && scheduler != &SchedulerCore::Of(*set)) {
    return Refuse(absl::StatusCode::kInvalidArgument, "the set is another scheduler's");
  }
  if (creator != nullptr && &creator->vp->scheduler() != scheduler) creator = nullptr;
  if (set == nullptr) set = creator != nullptr ? creator->set : &scheduler->default_set();
  if (options.cpu_vp.has_value() && !set->Contains(*options.cpu_vp)) {
    return RefuseCpuVp(*options.cpu_vp);
  }

  if (creator == nullptr || scheduler->thread_limit().bounded()) [[unlikely]] {
    return AdmitAndBuild(*scheduler, {*set, options, kind, make_task, observer});
  }
  return Build(*scheduler, {*set, options, kind, make_task, observer}, creator,
               creator->vp->slots(),
               /*counts_to_limit=*/false);
}

}  // namespace

absl::StatusOr<ThreadRef> CreateThread(SchedulerCore* scheduler, const ThreadOptions& options,
                                       ThreadKind kind, TaskMaker make_task) {
  return Create(scheduler, options, kind, make_task, /*observer=*/nullptr);
}

absl::StatusOr<ThreadRef> CreateObservedThread(const ThreadOptions& options, ThreadKind kind,
                                               TaskMaker make_task, CreationObserver& observer) {
  return Create(/*scheduler=*/nullptr, options, kind, make_task, &observer);
}

bool ResumeThread(ThreadSlot& slot, std::uint64_t id, bool run) {
  const LockGuard lock(slot.lock);
  if (!slot.IsAlive(id) || (slot.flags() & ThreadSlot::kSuspended) == 0) return false;
  Thread& thread = slot.thread();
  SchedulerCore& scheduler = thread.vp->scheduler();
  slot.Flip(ThreadSlot::kSuspended);
  scheduler.suspended_threads.fetch_sub(1);
  thread.runs = run;
  // The thread cannot end, nor its scheduler go, while we hold the lock.
  thread.vp->Submit(thread);
  return true;
}

}  // namespace uk::internal
