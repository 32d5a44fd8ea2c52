#include "uk/sched/internal/thread/rest_record.h"

#include <utility>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"

namespace uk::internal {

WaitStatus RestRecord::BeginTurn() {
  Thread& thread = *ThisThread();
  thread.rest = this;
  if (!std::exchange(resting_, false)) return WaitStatus::kOk;
  if (thread.own_float_control) float_control_.Write();
  if (keeper_ != nullptr) std::exchange(keeper_, nullptr)->Disarm(thread.timer);
  WaitStatus status = armed_ ? thread.Outcome() : status_;
  thread.whereabouts.store(Thread::Whereabouts::kHome, std::memory_order_relaxed);
  thread.SetRoams(thread.migrates);
  if (watch_ == nullptr) return Interpret(thread, status);
  if (armed_ && status == WaitStatus::kOk && watch_->FailedLate()) status = watch_->Await(wait_);
  status = Interpret(thread, status);
  std::exchange(watch_, nullptr)->~RestWatch();
  return status;
}

void RestRecord::BeginRest(const Rest& rest) {
  // A forked child has no dispatcher. Thread::Main says so.
  if (ThisCpuVp() == nullptr) return;
  const RestRequest& request = TurnAccess::RequestOf(rest);
  Thread& thread = *ThisThread();
  if (thread.own_float_control) float_control_ = arch::FloatControl::Read();
  const char* const what = request.make_watch == nullptr ? "its deadline"
                           : request.writes              ? "writable"
                                                         : "readable";
  wait_ = {.what = what, .fd = request.fd, .deadline = request.deadline};

  thread.SetRoams(true);
  thread.Arm(wait_);
  armed_ = request.make_watch == nullptr || StartWatch(thread, request);
  Deadline deadline;
  if (!armed_ || !thread.BeginPark(wait_, deadline) ||
      (deadline == Deadline::Past() && thread.Claim(WaitStatus::kTimedOut))) {
    thread.whereabouts.store(Thread::Whereabouts::kUnparked, std::memory_order_relaxed);
  } else if (!deadline.is_never()) {
    keeper_ = &thread.vp->depot();
    thread.ArmTimerOn(*keeper_, deadline);
  }
  thread.current_wait = &wait_;
  resting_ = true;
}

// False if the thread had to do the waiting on its stack.
bool RestRecord::StartWatch(Thread& thread, const RestRequest& request) {
  watch_ = request.make_watch(watch_storage_, request);
  ++thread.kernel_locks;  // The parker is armed, so no interposed lock may suspend the thread.
  const bool started = watch_->Start();
  --thread.kernel_locks;
  if (started) return true;
  status_ = thread.Disarm(wait_);
  if (status_ == WaitStatus::kOk) status_ = watch_->Await(wait_);
  return false;
}

WaitStatus RestRecord::Interpret(const Thread& thread, WaitStatus status) const {
  if (status != WaitStatus::kOk && status != WaitStatus::kTimedOut) return status;
  // Cancellation must end a loop of rests, even on a descriptor that is always ready.
  if (const WaitStatus scope = thread.CheckCancelled(); scope != WaitStatus::kOk) return scope;
  // The timer may have been served before an event that came in time.
  const bool timed_out = status != WaitStatus::kOk && watch_ != nullptr && !watch_->IsReady();
  return timed_out ? status : WaitStatus::kOk;
}

}  // namespace uk::internal
