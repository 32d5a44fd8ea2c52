#include "uk/reactor/internal/reactive_vp.h"

#include <algorithm>
#include <utility>

#include "uk/sched/internal/interface.h"

namespace uk::internal {
namespace {

// Has `host` keep the calling thread's deadline, and pick its next cpu_vp if it migrates.
class HostedWait {
 public:
  explicit HostedWait(TimerHost& host) : thread_(ThreadView::Current()) {
    if (thread_ != nullptr) thread_->SetHost(&host);
  }
  HostedWait(const HostedWait&) = delete;
  HostedWait& operator=(const HostedWait&) = delete;
  ~HostedWait() {
    if (thread_ != nullptr) thread_->SetHost(nullptr);
  }

 private:
  ThreadView* const thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<ReactiveVp>> ReactiveVp::Start(std::string name, Reactor reactor) {
  absl::StatusOr<std::unique_ptr<Backend>> backend;
  if (reactor != Reactor::kPoll) backend = MakeEpollBackend(/*shared=*/true);
  const bool polls = !backend.ok() && reactor != Reactor::kEpoll;
  if (polls) backend = MakePollBackend(/*shared=*/true);
  if (!backend.ok()) return backend.status();

  std::unique_ptr<ReactiveVp> vp(
      new ReactiveVp(polls ? Reactor::kPoll : Reactor::kEpoll, *std::move(backend)));
  absl::StatusOr<std::unique_ptr<KernelThread>> thread =
      KernelThread::Start(std::move(name), [self = vp.get()] { self->Run(); });
  if (!thread.ok()) return thread.status();
  vp->thread_ = *std::move(thread);
  return vp;
}

ReactiveVp::ReactiveVp(Reactor reactor, std::unique_ptr<Backend> backend)
    : reactor_(reactor), backend_(std::move(backend)) {}

void ReactiveVp::Stop() {
  if (thread_ == nullptr) return;
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  backend_->Interrupt();
  thread_.reset();
}

void ReactiveVp::Run() {
  Claimed claimed;
  std::vector<Job> jobs;
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    const Deadline until = wakes_at_ = jobs_.empty() ? timers_.Tighten() : Deadline::Past();
    backend_->Prepare();
    lock.unlock();
    backend_->Wait(KernelTimeout(until).get());

    lock.lock();
    wakes_at_ = Deadline::Past();
    backend_->Collect();
    ClaimFinished(claimed);
    const Deadline now = Deadline::Now();
    while (const Timer* timer = timers_.PopExpired(now)) {
      if (timer->parker->Claim(WaitStatus::kTimedOut)) claimed.push_back(timer->parker);
    }
    jobs.swap(jobs_);
    lock.unlock();

    for (Parker* parker : claimed) parker->Unpark();
    claimed.resize(0);
    for (const Job& job : jobs) {
      job.work();
      if (job.parker->Claim(WaitStatus::kOk)) job.parker->Unpark();
    }
    jobs.clear();
    lock.lock();
  }
}

void ReactiveVp::ClaimFinished(Claimed& claimed) {
  while (const IoRequest* request = backend_->PopFinished()) {
    IoWaiter& waiter = *request->waiter;
    --waiter.outstanding;
    if (waiter.parker.Claim(WaitStatus::kOk)) claimed.push_back(&waiter.parker);
  }
}

// A failed registration finishes all that wait on the descriptor, so there may be others.
void ReactiveVp::WakeFinishedAndUnlock(std::unique_lock<KernelMutex>& lock) {
  Claimed claimed;
  ClaimFinished(claimed);
  lock.unlock();
  for (Parker* parker : claimed) parker->Unpark();
}

WaitStatus ReactiveVp::Await(IoWaiter& waiter) {
  waiter.parker.Arm(waiter.wait);
  WaitStatus status = WaitStatus::kOk;
  {
    const HostedWait hosted(*this);
    Begin(waiter);
    status = waiter.ParkUnlessClosed();
  }
  End(waiter);
  return status;
}

bool ReactiveVp::Begin(IoWaiter& waiter) {
  std::unique_lock lock(mutex_);
  waiter.StartAll(*backend_);
  const auto is_pending = [](const IoRequest& request) { return request.pending; };
  const auto failed = [](const IoRequest& request) {
    return !request.pending && request.result < 0;
  };
  if (std::ranges::all_of(waiter.requests, is_pending)) ++waits_;
  const bool began = std::ranges::none_of(waiter.requests, failed);
  WakeFinishedAndUnlock(lock);
  return began;
}

void ReactiveVp::End(IoWaiter& waiter) {
  std::unique_lock lock(mutex_);
  waiter.CancelRest(*backend_);
  WakeFinishedAndUnlock(lock);
}

void ReactiveVp::Execute(absl::FunctionRef<void()> work) {
  const Wait wait{.what = "disk", .interruptible = false};
  Parker& parker = Parker::Current();
  parker.Arm(wait);
  {
    const std::lock_guard lock(mutex_);
    ++waits_;
    jobs_.push_back({work, &parker});
    if (std::exchange(wakes_at_, Deadline::Past()) != Deadline::Past()) backend_->Interrupt();
  }
  const HostedWait hosted(*this);
  parker.Park(wait);
}

void ReactiveVp::Arm(Timer& timer) {
  const std::lock_guard lock(mutex_);
  if (ThreadView::Current()->Host() == nullptr) ++waits_;  // Otherwise Await has counted it.
  timers_.Add(timer);
  if (timer.deadline < wakes_at_) {
    wakes_at_ = Deadline::Past();
    backend_->Interrupt();
  }
}

void ReactiveVp::Disarm(Timer& timer) {
  const std::lock_guard lock(mutex_);
  if (timer.armed()) timers_.Remove(timer);
}

}  // namespace uk::internal
