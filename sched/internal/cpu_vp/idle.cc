// What a dispatcher does when nothing is left to run.
//
// Sleeping is a handshake. The dispatcher sets `activity_` to kAsleep, then its bit among the
// scheduler's sleepers, and then looks at the queues again. A sender pushes, and then reads
// `activity_` or the bits. All are seq_cst: with acquire and release each could miss the other. The
// sender that takes `activity_` off kAsleep interrupts the poller.
//
// A sender clears the bit before it tries that. If it came after, it could clear the bit of a later
// sleep, and a dispatcher that takes the interrupt for its own timeout would sleep on without it.
// The dispatcher also clears its bit when it wakes, so one that is busy never has it.

#include <algorithm>
#include <utility>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {
namespace {

// Waking a cpu_vp costs both sides microseconds, so one that is trading work with another spins for
// a moment first. Spins that find nothing make it skip the next ones, ever more of them.
constexpr absl::Duration kSpinTime = absl::Microseconds(50);
constexpr absl::Duration kShortIdleSpell = absl::Microseconds(200);
constexpr int kMaxSpinsToSkip = 64;

// A cpu_vp that a burst has left with many stacks gives their memory back after this long.
constexpr absl::Duration kTrimDelay = absl::Milliseconds(250);

}  // namespace

// Returns once there is work, or false when the scheduler has stopped.
[[gnu::noinline]] bool CpuVp::Idle() {
  if (poller_->has_waiters()) poller_->Flush();
  Deadline now = Deadline::Now();
  ExpireTimers(now);
  if (HasWork()) return true;
  do {
    activity_.store(Activity::kSearching);
    LookIfDue(now);
    const bool sleeps = !FindWork() && !SpinForWork(now);
    ++rounds_;  // A lookout must not take the time asleep for part of a round.
    if (sleeps) {
      now = Sleep(now);
    } else {
      activity_.store(Activity::kBusy);
    }
    PassOnWakeUp();
    if (scheduler_.stopped()) return false;
    ExpireTimers(now);
  } while (!HasWork());
  CallLookouts();
  return true;
}

// Returns the time at which it ended.
Deadline CpuVp::Sleep(Deadline idle_since) {
  activity_.store(Activity::kAsleep);
  scheduler_.sleepers().Add(index_);
  const bool sleeps = !FindWork() && !scheduler_.stopped();
  if (sleeps) {
    const std::uint64_t created = threads_created.get() - created_at_sleep_;
    const std::uint64_t ended = EndedSinceSleep();
    created_at_sleep_ += created;
    ended_at_sleep_ += ended;
    if (created != 0 || ended != 0) scheduler_.NoteSleep(created - ended);
    const Deadline next_look = GoOnDuty();
    SleepUntilWoken(next_look);
    if (!next_look.is_never()) GoOffDuty();
  }
  scheduler_.sleepers().Remove(index_);
  const bool interrupted = activity_.exchange(Activity::kBusy) != Activity::kAsleep;
  const Deadline now = Deadline::Now();
  if (sleeps) NotePolled(now);
  expects_company_ = interrupted && scheduler_.may_spin() && now - idle_since < kShortIdleSpell;
  return now;
}

bool CpuVp::FindWork() { return HasWork() || Steal(); }

bool CpuVp::SpinForWork(Deadline since) {
  if (!expects_company_) return false;
  if (spins_to_skip_ > 0) {
    --spins_to_skip_;
    return false;
  }
  if (poller_->has_waiters() || poller_->has_watches()) {
    poller_->Poll();
    NotePolled(since);
  }
  const Deadline until = std::min({since + kSpinTime, timers_.bound(), depot_.bound()});
  do {
    for (int i = 0; i < 16; ++i) {
      if (FindWork()) {
        spin_backoff_ = 0;
        return true;
      }
      arch::Pause();
    }
  } while (!until.HasPassed());
  spins_to_skip_ = spin_backoff_;
  spin_backoff_ = std::min(2 * spin_backoff_ + 1, kMaxSpinsToSkip);
  return false;
}

void CpuVp::SleepUntilWoken(Deadline next_look) {
  ++sleeps_;
  const Deadline next_timer =
      std::min({timers_.Tighten(), depot_.Tighten(), next_stack_search_, next_look});
  if (next_trim_.is_never() && stacks_.size() >= kStacksWorthTrimming) next_trim_ = kTrimDelay;
  if (next_trim_ < next_timer) {
    poller_->Sleep(next_trim_);
    if (activity_.load() != Activity::kAsleep || !ring_.current_is_alone() || !depot_.empty() ||
        !next_trim_.HasPassed()) {
      return;
    }
    next_trim_ = Deadline::Never();
    stacks_.Flush();
    CountCachedStacks();
    scheduler_.stacks().Trim();
    // Straight back to sleep: a look at the queues here could hide a lost wake-up.
  }
  poller_->Sleep(next_timer);
}

bool CpuVp::WakeIfAsleep() {
  Activity asleep = Activity::kAsleep;
  if (activity_.load() != asleep) return false;
  scheduler_.sleepers().Remove(index_);
  if (!activity_.compare_exchange_strong(asleep, Activity::kSearching)) return false;
  poller_->Interrupt();
  return true;
}

}  // namespace uk::internal
