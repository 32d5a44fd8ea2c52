#include "uk/sched/internal/cpu_vp/cpu_vp.h"

#include <pthread.h>

#include "uk/sched/internal/cpu_vp/cpu_vp_list.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/stackpool/overflow_reporter.h"

namespace uk::internal {

UK_DEFINE_THREAD_POINTER(CpuVp, uk_sched_cpu_vp, nullptr);
UK_DEFINE_THREAD_POINTER(Poller, uk_sched_poller, nullptr);

namespace {

RunningStack Describe(const Thread* thread) {
  return thread != nullptr ? RunningStack{thread->stack, thread->name()} : RunningStack{};
}

}  // namespace

CpuVp::CpuVp(SchedulerCore& scheduler, int index, StackPool& stacks)
    : scheduler_(scheduler), index_(index), slots_(/*batch=*/64), stacks_(stacks) {
  dispatcher_.Rename("dispatcher");
}

void CpuVp::Run(FutexEvent& ready) {
  // A thread can overflow inside a switch, when its successor already counts as running.
  const OverflowReporter running(
      [](void* vp) { return Describe(static_cast<CpuVp*>(vp)->running()); }, this);
  const OverflowReporter leaving(
      [](void* vp) { return Describe(static_cast<CpuVp*>(vp)->leaving_); }, this);
  Parker* const kernel_parker = InstalledParker();
  SetInstalledParker(&dispatcher_);
  SetThisCpuVp(this);
  SetThisPoller(poller_.get());
  Slice::Enable();
  TrackTlsBlocks();
  pthread_getcpuclockid(pthread_self(), &cpu_clock_);
  {
    const ListedCpuVp listed(*this, dispatcher_);
    ready.Post();
    Extension* const extension = scheduler_.extension();
    if (extension == nullptr || !extension->TakeOver(*this)) Dispatch();
  }
  SetThisCpuVp(nullptr);
  SetThisPoller(nullptr);
  SetInstalledParker(kernel_parker);
}

Context& CpuVp::ExitDetached() {
  Thread& self = SwitchingAway();
  Thread& next = ring_.RemoveCurrent();
  self.state = Thread::State::kGarbage;
  garbage_.Push(self);
  return self.counts_to_limit ? EnterDispatcherFor(Errand::kCollectGarbage) : Enter(next);
}

void CpuVp::ArmTimer(Thread& thread, Deadline deadline) {
  thread.timer.deadline = deadline;
  thread.timer.parker = &thread;
  thread.has_local_timer = true;
  timers_.Add(thread.timer);
  ++timers_armed_;
}

void CpuVp::DisarmTimer(Thread& thread) {
  thread.has_local_timer = false;
  if (thread.timer.armed()) timers_.Remove(thread.timer);
}

// Callers may count on a try not to switch, so it takes both many of them and a whole time slice.
bool CpuVp::NoteFailedTry() {
  constexpr std::uint64_t kTriesPerReading = 1024, kLeastTries = 4 * kTriesPerReading;
  if (std::exchange(tries_counted_at_, progress()) != progress()) failed_tries_ = 0;
  if (++failed_tries_ % kTriesPerReading != 0) return false;
  const Deadline now = Deadline::Now();
  if (failed_tries_ == kTriesPerReading) tries_counted_since_ = now;
  return failed_tries_ >= kLeastTries && now - tries_counted_since_ >= Slice::kLength;
}

void CpuVp::CheckSlice() {
  if (slice_.IsUsedUp(switches_.get(), scheduler_.ticker())) running()->GiveWay();
}

void CpuVp::Post(Thread& thread) {
  const SchedulerCore::Visit visit(scheduler_);
  if (visit.refused()) return;
  input_.Push(thread);
  WakeIfAsleep();
}

void CpuVp::Share(Thread& thread) {
  // Once it is queued, the thread may run and end at any moment.
  const CpuVpSet* const thieves = thread.stealable ? thread.set : nullptr;
  const bool remote = ThisCpuVp() != this;
  start_.Push(thread, /*fence=*/remote || thieves != nullptr);
  if (remote && !busy()) {
    WakeIfAsleep();
  } else if (thieves != nullptr) {
    scheduler_.offers().Add(index_);
    scheduler_.WakeOneSleeper(*thieves);
  }
}

CpuVpStats CpuVp::Stats() const {
  return {.switches = switches_.get(),
          .parks = parks_.get(),
          .threads_started = threads_started_.get(),
          .threads_ended = threads_ended.get(),
          .steals = steals_.get(),
          .migrations = migrations_.get(),
          .timers = timers_armed_.get() + depot_.timers_armed(),
          .sleeps = sleeps_.get(),
          .run_queue = ring_.size() + depot_.size(),
          .start_queue = start_.size(),
          .cached_stacks = cached_stacks_.get(),
          .rests = rests_.get(),
          .rescues = rescues_.get()};
}

}  // namespace uk::internal
