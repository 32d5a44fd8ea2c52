// Creating a thread, and resuming one that was created suspended.

#include <algorithm>
#include <optional>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "uk/sched/internal/cpu_vp.h"
#include "uk/sched/internal/lifecycle.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sync/internal/simulator.h"

namespace uk::internal {
namespace {

// The caller's cpu_vp if it belongs to `scheduler`.
CpuVp* OwnCpuVp(const SchedulerCore& scheduler) {
  CpuVp* vp = ThisCpuVp();
  return vp != nullptr && &vp->scheduler() == &scheduler ? vp : nullptr;
}

CpuVp& Place(SchedulerCore& scheduler, CpuVpSet& set, const ThreadOptions& options, CpuVp* own) {
  if (options.cpu_vp.has_value()) return scheduler.cpu_vp(*options.cpu_vp);
  if (options.placement == Placement::kLocal && own != nullptr &&
      (&set == own->running()->set || set.Contains(own->index()))) {
    return *own;
  }
  return scheduler.cpu_vp(set.NextCpuVp());
}

void Configure(Thread& thread, const ThreadOptions& options, SchedulerCore& scheduler,
               CpuVpSet& set) {
  const bool has_company = set.cpu_vps().size() > 1;
  if (!options.name.empty()) thread.Rename(options.name);
  thread.set = &set;
  thread.stealable = has_company && !options.cpu_vp.has_value();
  thread.migrates = has_company && options.migrate;
  thread.plain_waits = !thread.migrates && scheduler.wait_spin() == 0;
  thread.own_float_control = options.own_float_control;
  if (thread.migrates) scheduler.NoteMigrant();
}

// The thread has been admitted and counted. Nothing here suspends, the callable's copy aside.
absl::StatusOr<ThreadRef> Build(SchedulerCore& scheduler, CpuVpSet& set,
                                const ThreadOptions& options, std::uint64_t flags,
                                bool counts_to_limit, TaskMaker make_task) {
  CpuVp* const own = OwnCpuVp(scheduler);
  StackCache* const stack_cache = own != nullptr ? &own->stacks() : nullptr;
  const absl::StatusOr<Stack> stack = scheduler.stacks().Acquire(options.stack_size, stack_cache);
  if (!stack.ok()) return stack.status();
  if (own != nullptr) own->CountCachedStacks();

  std::optional<SlotCache> single;
  SlotCache& slots = own != nullptr ? own->slots() : single.emplace(/*batch=*/1);
  ThreadSlot* const slot = slots.Take();
  absl::Cleanup give_back = [&] {
    scheduler.stacks().Release(*stack, nullptr);
    if (slot != nullptr) slots.Put(*slot);
  };
  if (slot == nullptr) return absl::ResourceExhaustedError("cannot create a thread: out of memory");

  Thread& thread = *new (slot->storage) Thread;
  {
    // A copy constructor could suspend, and `own` must still be ours afterwards.
    const Pin pin(own != nullptr ? own->running() : nullptr);
    thread.task = make_task(thread.task_buffer);
  }
  std::move(give_back).Cancel();

  Configure(thread, options, scheduler, set);
  thread.stack = *stack;
  thread.counts_to_limit = counts_to_limit;
  if (own != nullptr) {
    thread.generation = std::min(own->running()->generation + 1, StartQueue::kGenerations - 1);
  }
  CpuVp& target = Place(scheduler, set, options, own);
  thread.vp = &target;

  if (options.suspended) scheduler.suspended_threads.fetch_add(1);
  const ThreadRef ref = slot->Publish(slots.NewId(), flags);
  if (!options.suspended) {
    target.Submit(thread);
  } else if (own == nullptr) {
    scheduler.NoteIdle();
  }
  return ref;
}

}  // namespace

absl::StatusOr<ThreadRef> CreateThread(SchedulerCore* scheduler, const ThreadOptions& options,
                                       ThreadKind kind, TaskMaker make_task) {
  SchedulePoint();
  CpuVpSet* set = options.set;
  if (set == nullptr) {
    const Thread* creator = ThisThread();
    if (creator != nullptr &&
        (scheduler == nullptr || scheduler == &SchedulerCore::Of(*creator->set))) {
      set = creator->set;
    } else if (scheduler != nullptr) {
      set = &scheduler->default_set();
    } else {
      return absl::FailedPreconditionError(
          "cannot create a thread: the caller is a kernel thread, and names no scheduler or set");
    }
  } else if (scheduler != nullptr && scheduler != &SchedulerCore::Of(*set)) {
    return absl::InvalidArgumentError("cannot create a thread: the set is another scheduler's");
  }
  SchedulerCore& core = SchedulerCore::Of(*set);
  if (options.cpu_vp.has_value() && !set->Contains(*options.cpu_vp)) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot create a thread: cpu_vp ", *options.cpu_vp, " is not in its set"));
  }

  const SchedulerCore::Visit visit(core);
  if (visit.refused()) {
    return absl::FailedPreconditionError(
        "cannot create a thread: the scheduler belongs to the process that forked this one");
  }
  if (!visit.foreign()) {
    ++ThisCpuVp()->threads_created;
  } else if (!core.CountForeignThread()) {
    return absl::FailedPreconditionError("cannot create a thread: the scheduler has shut down");
  }
  bool admitted = false;
  bool created = false;
  const absl::Cleanup undo = [&] {
    if (created) return;
    if (admitted) core.thread_limit().Release();
    core.UncountThread();
  };
  if (core.thread_limit().bounded() && kind != ThreadKind::kMain) {
    if (absl::Status status = core.thread_limit().Acquire(options.admission); !status.ok()) {
      return status;
    }
    admitted = true;
  }
  const std::uint64_t flags = (options.suspended ? ThreadSlot::kSuspended : 0) |
                              (kind == ThreadKind::kDetach ? ThreadSlot::kDetached : 0);
  absl::StatusOr<ThreadRef> thread = Build(core, *set, options, flags, admitted, make_task);
  created = thread.ok();
  return thread;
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
