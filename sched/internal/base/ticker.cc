#include "uk/sched/internal/base/ticker.h"

#include <algorithm>
#include <cerrno>
#include <new>
#include <utility>

#include "uk/sched/internal/base/cpu_count.h"

namespace uk::internal {

Ticker::Ticker(int flags, std::vector<int> cpus) : cpus_(std::move(cpus)) {
  alarms_.reserve(flags);
}

void Ticker::LowerUntil(Flag flag, Deadline deadline) {
  lock_.lock();
  if (state_ == State::kNew) {
    state_ = State::kStarting;
    lock_.unlock();
    Start();
    lock_.lock();
  }
  bool wakes = false;
  if (state_ == State::kRunning) {
    __atomic_store_n(flag, nullptr, __ATOMIC_RELAXED);
    alarms_.push_back({flag, deadline});
    wakes = deadline < wakes_at_;
    if (wakes) wakes_at_ = deadline;
  }
  lock_.unlock();
  if (wakes) woken_.Post();
}

void Ticker::Start() {
  const int error = errno;
  try {
    auto thread = KernelThread::Start("ticker", [this] { Run(); });
    if (thread.ok()) thread_ = *std::move(thread);
  } catch (const std::bad_alloc&) {
    // The callers make do with the clock.
  }
  errno = error;
  const LockGuard lock(lock_);
  state_ = thread_ != nullptr ? State::kRunning : State::kStopped;
}

void Ticker::Run() {
  if (!cpus_.empty()) PinCallerTo(cpus_).IgnoreError();
  while (true) {
    Deadline next = Deadline::Never();
    {
      const Deadline now = Deadline::Now();
      const LockGuard lock(lock_);
      if (state_ == State::kStopped) return;
      std::erase_if(alarms_, [&](const Alarm& alarm) {
        if (alarm.deadline > now) {
          next = std::min(next, alarm.deadline);
          return false;
        }
        Raise(alarm.flag);
        return true;
      });
      wakes_at_ = next;
    }
    woken_.Wait(next);
  }
}

void Ticker::Stop() {
  {
    const LockGuard lock(lock_);
    state_ = State::kStopped;
  }
  woken_.Post();
  thread_.reset();
}

}  // namespace uk::internal
