#include "uk/sched/thread_group.h"

#include "absl/cleanup/cleanup.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sched/thread_local.h"
#include "uk/sync/internal/interface.h"

namespace uk {
namespace {

absl::Status PastDeadline() {
  return absl::DeadlineExceededError("the thread group's deadline passed");
}

absl::Status WasCancelled() { return absl::CancelledError("the thread group was cancelled"); }

}  // namespace

ThreadGroup::Member::Member(ThreadGroup& group)
    : group_(group), scope_(group.deadline_), link_{.parker = &internal::Parker::Current()} {
  const LockGuard lock(group_.lock_);
  group_.members_.PushBack(link_);
  if (!group_.status_.ok()) link_.parker->Cancel();
}

ThreadGroup::Member::~Member() {
  internal::DestroyLocals(static_cast<internal::Thread*>(link_.parker)->locals);
  internal::SchedulePoint();
  group_.lock_.lock();
  group_.members_.Remove(link_);
  group_.UncountAndUnlock();
}

void ThreadGroup::Member::Report(const absl::Status& status) {
  const bool late = group_.deadline_.HasPassed();
  if (status.ok() && !late) return;
  const absl::Status cause = late ? PastDeadline() : status;
  const LockGuard lock(group_.lock_);
  group_.Stop(cause, /*by_child=*/!late);
}

void ThreadGroup::Member::Guard(absl::FunctionRef<void()> step) {
  try {
    step();
  } catch (...) {
    ReportCurrentException();
  }
}

void ThreadGroup::Member::ReportCurrentException() {
  const bool late = group_.deadline_.HasPassed();
  const absl::Status cause =
      late ? PastDeadline() : absl::AbortedError("a child of the thread group threw an exception");
  const LockGuard lock(group_.lock_);
  if (!group_.stopped_by_child_ && group_.exception_ == nullptr) {
    group_.exception_ = std::current_exception();
  }
  group_.Stop(cause, /*by_child=*/!late);
}

ThreadGroup::~ThreadGroup() UK_NO_THREAD_SAFETY_ANALYSIS {
  if (size() != 0) {
    if (CallerIsChild()) {
      internal::Fatal("thread \"%s\" destroyed the thread group that it belongs to",
                      internal::Parker::Current().name());
    }
    Cancel();
    AwaitChildren(/*interruptible=*/false);
  }
  if (exception_ != nullptr && stopped_by_child_ && std::uncaught_exceptions() == 0) {
    internal::DieOfException(exception_, "a thread group of thread",
                             internal::Parker::Current().name());
  }
}

absl::StatusOr<ThreadRef> ThreadGroup::Create(const ThreadOptions& options,
                                              internal::TaskMaker make_task) {
  if (options.suspended) {
    return absl::InvalidArgumentError(
        "cannot create a thread: a group's child cannot be suspended");
  }
  {
    const LockGuard lock(lock_);
    ++children_;
  }
  absl::Cleanup uncount = [this] {
    lock_.lock();
    UncountAndUnlock();
  };
  absl::StatusOr<ThreadRef> child =
      internal::CreateThread(nullptr, options, internal::ThreadKind::kDetach, make_task);
  if (child.ok()) std::move(uncount).Cancel();
  return child;
}

absl::Status ThreadGroup::Join() {
  internal::SchedulePoint();
  internal::Parker::Current().SpendBudget();
  if (CallerIsChild()) {
    return absl::FailedPreconditionError("a child cannot join its own thread group");
  }
  bool interrupted = false;
  WaitStatus waited = WaitStatus::kOk;
  while ((waited = AwaitChildren(/*interruptible=*/true)) == WaitStatus::kInterrupted) {
    interrupted = true;
  }
  if (waited != WaitStatus::kOk) {
    const absl::Status cause =
        waited == WaitStatus::kCancelled
            ? WasCancelled()
            : absl::DeadlineExceededError("the deadline of the thread group's owner passed");
    lock_.lock();
    Stop(cause, /*by_child=*/false);
    lock_.unlock();
    AwaitChildren(/*interruptible=*/false);
  }
  // A signal does not end this wait, so it is left to end the next.
  if (interrupted) internal::Parker::Current().Interrupt();

  lock_.lock();
  absl::Status status = status_;
  const std::exception_ptr exception = std::exchange(exception_, nullptr);
  lock_.unlock();
  if (exception != nullptr) std::rethrow_exception(exception);
  return status;
}

void ThreadGroup::Cancel() {
  internal::SchedulePoint();
  const absl::Status cause = WasCancelled();
  const LockGuard lock(lock_);
  Stop(cause, /*by_child=*/false);
}

std::size_t ThreadGroup::size() const {
  const LockGuard lock(lock_);
  return children_;
}

void ThreadGroup::Stop(const absl::Status& cause, bool by_child) {
  if (!status_.ok()) return;
  status_ = cause;
  stopped_by_child_ = by_child;
  for (internal::Waiter* member = members_.front(); member != nullptr; member = member->next) {
    member->parker->Cancel();
  }
}

// The unlock is its last touch of the group, which the owner may then destroy.
void ThreadGroup::UncountAndUnlock() {
  internal::WakeList woken;
  if (--children_ == 0) joiners_.ClaimAll(woken);
  lock_.unlock();
}

WaitStatus ThreadGroup::AwaitChildren(bool interruptible) {
  lock_.lock();
  if (children_ == 0) {
    lock_.unlock();
    return WaitStatus::kOk;
  }
  return joiners_.UnlockAndWait(
      lock_, {.what = "thread group", .object = this, .interruptible = interruptible});
}

bool ThreadGroup::CallerIsChild() const {
  const LockGuard lock(lock_);
  const internal::Waiter* member = members_.front();
  while (member != nullptr && member->parker != internal::InstalledParker()) member = member->next;
  return member != nullptr;
}

}  // namespace uk
