#include "uk/sched/internal/simulation/simulated_dispatcher.h"

#include <pthread.h>

#include <algorithm>
#include <array>

#include "absl/strings/str_cat.h"
#include "uk/sched/internal/diagnostics/snapshot.h"
#include "uk/sched/internal/thread/rest_record.h"

namespace uk::internal {
namespace {

// Not zero, which is Deadline::Past().
constexpr Deadline kEpoch = Deadline::FromNanoseconds(1'000'000'000);

// A thread that could go on is open to being replaced at one point in this many. Each seed takes
// one of these: some bugs need a switch at nearly every point, and others one thread to get far
// ahead.
constexpr std::array<std::uint64_t, 4> kRunLengths = {1, 2, 8, 64};

}  // namespace

SimulatedDispatcher::SimulatedDispatcher(const SimulationOptions& options)
    : options_(options), random_(options.seed), now_(kEpoch) {}

absl::Status SimulatedDispatcher::Run(SchedulerCore& scheduler) {
  begin_.Post();
  end_.Wait(Deadline::Never());
  if (!outcome_.ok()) scheduler.StopKernelThreads();
  return outcome_;
}

absl::StatusOr<std::unique_ptr<Poller>> SimulatedDispatcher::MakePoller(int /*cpu_vp*/) {
  return std::make_unique<FutexPoller>();
}

bool SimulatedDispatcher::TakeOver(CpuVp& vp) {
  // A forked child is a plain kernel thread, on the real clock.
  [[maybe_unused]] static const int registered =
      pthread_atfork(nullptr, nullptr, [] { SetCurrentSimulator(nullptr); });
  vp_ = &vp;
  begin_.Wait(Deadline::Never());
  SetCurrentSimulator(this);
  outcome_ = Dispatch();
  SetCurrentSimulator(nullptr);
  const bool failed = !outcome_.ok();
  end_.Post();
  return failed;
}

void SimulatedDispatcher::Reschedule() {
  if (vp_->running() != nullptr) vp_->Yield();
}

absl::Status SimulatedDispatcher::Dispatch() {
  const std::uint64_t run_length = kRunLengths[Random() % kRunLengths.size()];
  const std::uint64_t step_nanoseconds = absl::ToInt64Nanoseconds(options_.max_step_time);
  const Thread* last = nullptr;
  while (true) {
    const std::optional<std::size_t> yielded = GatherReady(std::exchange(last, nullptr));
    if (ready_.empty()) {
      if (!vp_->HasTimers()) break;
      vp_->timers_.Tighten();
      vp_->depot_.Tighten();
      now_ = std::max(now_, NextTimer());
      FireTimer();
      continue;
    }
    if (steps_ == options_.max_steps) {
      return Failure(absl::StatusCode::kDeadlineExceeded,
                     "livelock: threads still run at max_steps (if they spin until some time has "
                     "passed, set max_step_time)");
    }
    // A timer that is due takes its chance with the threads, so it may lose to a notification.
    const std::size_t choices = ready_.size() + (NextTimer() <= now_ ? 1 : 0);
    const bool goes_on = yielded.has_value() && Random() % run_length != 0;
    const std::size_t choice = goes_on ? *yielded : Random() % choices;
    if (choice == ready_.size()) {
      FireTimer();
      continue;
    }
    last = &RunStep(choice);
    ++steps_;
    if (step_nanoseconds > 0) now_ = now_ + absl::Nanoseconds(Random() % (step_nanoseconds + 1));
  }
  // Shutdown deals with threads that were never resumed. A stuck creator is a deadlock to report.
  SchedulerCore& scheduler = vp_->scheduler();
  if (scheduler.NoThreadCanRun() && scheduler.thread_limit().stuck() == 0) return absl::OkStatus();
  return Failure(absl::StatusCode::kAborted, "deadlock: every thread waits, with no deadline");
}

// Empties the cpu_vp's queues into `ready_`. Returns the place of `last`, if that is still ready.
std::optional<std::size_t> SimulatedDispatcher::GatherReady(const Thread* last) {
  CpuVp& vp = *vp_;
  if (!vp.garbage_.empty()) vp.CollectGarbage();
  if (!vp.input_.empty()) vp.TakeInput();
  WakeWatchers();
  while (Thread* const woken = vp.depot_.Pop()) {
    std::erase(watchers_, woken);
    ready_.push_back(woken);
  }
  std::optional<std::size_t> place;
  while (!vp.ring_.current_is_alone()) {
    if (vp.dispatcher_.next == last) place = ready_.size();
    ready_.push_back(vp.dispatcher_.next);
    vp.ring_.RemoveAfter(vp.dispatcher_);
  }
  while (!vp.start_.empty()) ready_.push_back(vp.start_.PopYoungest());
  return place;
}

// What simulated threads do to a descriptor shows at once, so this keeps a run repeatable.
void SimulatedDispatcher::WakeWatchers() {
  for (Thread* const thread : watchers_) {
    if (thread->rest->watch()->IsReady() && thread->Claim(WaitStatus::kOk)) thread->Unpark();
  }
}

Deadline SimulatedDispatcher::NextTimer() const {
  return std::min({vp_->timers_.bound(), vp_->depot_.bound(), vp_->next_stack_search_});
}

void SimulatedDispatcher::FireTimer() {
  if (vp_->next_stack_search_ == NextTimer()) return vp_->RequeueStackless();
  if (vp_->depot_.bound() == NextTimer()) return vp_->depot_.ExpireTimers(now_, /*most=*/1);
  const Timer* const timer = vp_->timers_.PopExpired(now_);
  if (timer != nullptr && timer->parker->Claim(WaitStatus::kTimedOut)) timer->parker->Unpark();
}

// The thread that it returns may have ended.
Thread& SimulatedDispatcher::RunStep(std::size_t index) {
  CpuVp& vp = *vp_;
  Thread& thread = *std::exchange(ready_[index], ready_.back());
  ready_.pop_back();
  if (thread.state == Thread::State::kUnstarted) {
    vp.PrepareFirstTurn(thread);
  } else if (!vp.PrepareNextTurn(thread)) {
    return thread;
  }
  vp.ring_.PushCurrent(thread);
  Context::Switch(vp.dispatcher_.context, vp.Enter(thread));
  if (thread.state == Thread::State::kResting && thread.rest->watch() != nullptr) {
    watchers_.push_back(&thread);
  }
  if (vp.errand_ != CpuVp::Errand::kNone) vp.RunErrand();
  return thread;
}

absl::Status SimulatedDispatcher::Failure(absl::StatusCode code, const std::string& what) const {
  return {code, absl::StrCat(what, "\nseed ", options_.seed, ", step ", steps_, ", after ",
                             absl::FormatDuration(now_ - kEpoch), " of virtual time\n",
                             Describe(TakeSnapshot(&vp_->scheduler()), {}))};
}

}  // namespace uk::internal
