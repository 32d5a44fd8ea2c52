#include "uk/sched/internal/cpu_vp/depot.h"

#include <utility>

namespace uk::internal {

Thread* Depot::Take(std::uint32_t most, absl::FunctionRef<bool(const Thread&)> wanted) {
  Thread* taken = nullptr;
  Thread** end = &taken;
  const LockGuard lock(lock_);
  for (Thread** link = &first_; *link != nullptr && most > 0;) {
    if (!(*link)->movable || !wanted(**link)) {
      link = &(*link)->next;
      continue;
    }
    *end = &Unlink(*link);
    end = &(*end)->next;
    --most;
  }
  *end = nullptr;
  return taken;
}

void Depot::Arm(Timer& timer) {
  const LockGuard lock(lock_);
  timers_.Add(timer);
  ++timers_armed_;
  PublishBound();
}

void Depot::Disarm(Timer& timer) {
  const LockGuard lock(lock_);
  if (!timer.armed()) return;
  timers_.Remove(timer);
  PublishBound();
}

Deadline Depot::Tighten() {
  if (bound().is_never()) return Deadline::Never();
  const LockGuard lock(lock_);
  timers_.Tighten();
  PublishBound();
  return bound();
}

// The claims are made under the lock, which a thread takes to withdraw its timer. The Unparks push
// to a depot, perhaps this one, so they come after it.
void Depot::ExpireTimers(Deadline now, std::uint32_t most) {
  if (now < bound()) return;
  Thread* claimed = nullptr;
  Thread** end = &claimed;
  {
    const LockGuard lock(lock_);
    for (; most > 0; --most) {
      const Timer* const timer = timers_.PopExpired(now);
      if (timer == nullptr) break;
      if (!timer->parker->Claim(WaitStatus::kTimedOut)) continue;
      *end = static_cast<Thread*>(timer->parker);
      end = &(*end)->next_input;
    }
    *end = nullptr;
    PublishBound();
  }
  while (claimed != nullptr) std::exchange(claimed, claimed->next_input)->Unpark();
}

void Depot::PublishBound() {
  bound_.store(timers_.empty() ? Deadline::Never() : timers_.bound(), std::memory_order_relaxed);
}

}  // namespace uk::internal
