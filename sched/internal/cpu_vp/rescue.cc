// Rescue: an idle cpu_vp takes over the movable work of one that is held up.
//
// A cpu_vp that computes cannot call for help, and it is not interrupted. So while a set has
// *movers*, which are live threads that have rested or may migrate, and one of its members is
// active, a member that sleeps is a *lookout*: it sleeps only until its next look. A look that
// finds a sibling running a thread in the same round as the look before fires that sibling's depot
// timers, polls its watches, and takes the threads that are ready. A set whose members are all idle
// has no lookout, so an idle process makes no wake-ups.
//
// Keeping a lookout is a handshake, like sleeping, and all of it is seq_cst:
//  - A cpu_vp that goes to sleep sets kAsleep, and then reads `movers` and its siblings' activity.
//    If one is busy it counts itself in `lookouts`, unless there are enough.
//  - A cpu_vp that is about to run threads has left `lookouts` and set kBusy. It then reads
//    `lookouts`, and wakes a sleeper if there is none. So does one that adds a set's first mover.
// A lookout stays on for one more look after it last saw activity. Otherwise every request to a
// lightly loaded server would have to wake a second cpu_vp.

#include <algorithm>

#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/scheduler_core.h"

namespace uk::internal {
namespace {

// With two, one can leave for work of its own without having to wake a third.
constexpr int kMaxLookouts = 2;

// Each look costs a wake-up, so they come quickly only for a while after a real stall.
constexpr absl::Duration kCalmInterval = absl::Milliseconds(1);
constexpr absl::Duration kAlertInterval = absl::Microseconds(200);
constexpr absl::Duration kAlertTime = absl::Seconds(1);

// A thread that has kept its cpu_vp this long, as in pause(2), may keep it for good. The
// descriptors that rest there still need a look now and then.
constexpr absl::Duration kStuckTime = absl::Seconds(5);
constexpr absl::Duration kStuckInterval = absl::Milliseconds(20);

// A lookout that work of its own wakes this often between two looks needs its timer only in case
// that work stops. One that lies beyond the kernel's next tick is much cheaper to set and to
// cancel.
constexpr std::uint64_t kManySleeps = 3;
constexpr absl::Duration kSpareTimerDelay = absl::Milliseconds(4);

// A cpu_vp that uses no CPU time is in a blocking call, or else the kernel has only given its CPU
// to another process for a moment. So each limit is longer for one that is off its CPU.
struct Limit {
  bool IsReachedBy(Sighting::Lasted lasted) const {
    return lasted.on_cpu >= on_cpu || lasted.wall >= wall;
  }

  absl::Duration on_cpu;
  absl::Duration wall;
};

// Worth a rescue. Two lookouts may look one right after the other, which proves nothing.
constexpr Limit kCalmStall{absl::Microseconds(150), absl::Microseconds(2500)};
constexpr Limit kAlertStall{absl::Microseconds(150), absl::Microseconds(150)};
// Worth staying alert.
constexpr Limit kRealStall{absl::Milliseconds(1), absl::Milliseconds(8)};

Deadline ReadClock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return Deadline::FromNanoseconds(time.tv_sec * 1'000'000'000 + time.tv_nsec);
}

// A look visits every busy member. So in a large set, one that has just been made counts for all.
constexpr std::size_t kLargeSet = 8;

bool ClaimLook(SetState& state, Deadline now, bool alert) {
  Deadline last = state.last_look.load(std::memory_order_relaxed);
  return now >= last + (alert ? kAlertInterval : kCalmInterval) / 2 &&
         state.last_look.compare_exchange_strong(last, now, std::memory_order_relaxed);
}

template <typename Visit>
void ForEachSetWithMovers(const SchedulerCore& scheduler, int member, Visit visit) {
  for (CpuVpSet* set = scheduler.newest_listed_set(); set != nullptr;) {
    SetState& state = SchedulerCore::StateOf(*set);
    if (state.movers.load() != 0 && state.Has(member)) visit(*set, state);
    set = state.next_listed;
  }
}

}  // namespace

void CpuVp::LookIfDue(Deadline now) {
  if (scheduler_.newest_listed_set() == nullptr || now < next_look_) return;
  bool alert = scheduler_.IsAlert(now);
  absl::Duration quiet = absl::InfiniteDuration();  // For how long nothing has changed.
  ForEachSetWithMovers(scheduler_, index_, [&](const CpuVpSet& set, SetState& state) {
    SetState::Post& post = state.posts[index_];
    const std::uint32_t wakings = state.wakings.load(std::memory_order_relaxed) - post.own_wakings;
    post.saw_activity = std::exchange(post.wakings_seen, wakings) != wakings;
    if (post.saw_activity) quiet = absl::ZeroDuration();
    if (state.lookouts.load() >= kMaxLookouts) return;  // They do the looking.
    if (set.cpu_vps().size() >= kLargeSet && (HasWork() || !ClaimLook(state, now, alert))) return;
    scheduler_.FindBusy(set, [&](CpuVp& sibling) {
      if (HasWork()) return true;
      quiet = std::min(quiet, RescueIfHeldUp(sibling, now));
      return false;
    });
  });
  alert = scheduler_.IsAlert(now);  // The look may have found a stall.
  const bool wakes_anyway =
      sleeps_.get() - std::exchange(sleeps_at_look_, sleeps_.get()) >= kManySleeps;
  const bool stuck = quiet >= kStuckTime && quiet != absl::InfiniteDuration() && !HasWork();
  next_look_ = now + (alert ? kAlertInterval : stuck ? kStuckInterval : kCalmInterval);
  latest_look_ = wakes_anyway && !alert ? next_look_ + kSpareTimerDelay : next_look_;
}

// Returns for how long the victim has been in one thread, as far as that is known.
absl::Duration CpuVp::RescueIfHeldUp(CpuVp& victim, Deadline now) {
  const std::uint64_t rounds = victim.rounds_.get();
  // A dispatcher that stands still has only lost its CPU, and no thread is to blame.
  const auto is_held_up = [&] {
    return victim.rounds_.get() == rounds && victim.ring_.PeekCurrent() != &victim.dispatcher_;
  };
  if (!is_held_up()) return absl::ZeroDuration();
  const Deadline cpu_time = ReadClock(victim.cpu_clock_);
  const Sighting::Lasted in_round = victim.round_seen_.Update(rounds, now, cpu_time);
  const Sighting::Lasted in_thread =
      victim.switch_seen_.Update(rounds + victim.progress(), now, cpu_time);
  const Limit& stall = scheduler_.IsAlert(now) ? kAlertStall : kCalmStall;
  if (!stall.IsReachedBy(in_round) || !victim.uses_depot_.load(std::memory_order_relaxed)) {
    return in_thread.wall;
  }
  // Also if nothing waits yet: the next stall may well be where it does. One that goes on and on
  // has given up all that it had, and no longer counts.
  if (kRealStall.IsReachedBy(in_thread) && in_thread.wall < kAlertTime) {
    scheduler_.StayAlertUntil(now + kAlertTime);
  }

  victim.depot_.ExpireTimers(now);
  victim.poller_->PollWatches();
  const std::uint32_t ready = victim.depot_.size();
  if (ready == 0 || !is_held_up()) return in_thread.wall;

  // One that still switches is only behind with its work, and keeps half.
  Thread* taken =
      victim.depot_.Take(stall.IsReachedBy(in_thread) ? ready : (ready + 1) / 2,
                         [this](const Thread& thread) { return thread.set->Contains(index_); });
  while (taken != nullptr) {
    ++rescues_;
    Deposit(*std::exchange(taken, taken->next));
  }
  return in_thread.wall;
}

// Returns when to wake for the next look, if it has become a lookout.
Deadline CpuVp::GoOnDuty() {
  bool on_duty = false;
  ForEachSetWithMovers(scheduler_, index_, [&](const CpuVpSet& set, SetState& state) {
    SetState::Post& post = state.posts[index_];
    if (state.lookouts.load() >= kMaxLookouts ||
        (!post.saw_activity && !scheduler_.FindBusy(set, [](CpuVp&) { return true; }))) {
      return;
    }
    state.lookouts.fetch_add(1);
    on_duty = post.on_duty = true;
  });
  return on_duty ? latest_look_ : Deadline::Never();
}

void CpuVp::GoOffDuty() {
  for (CpuVpSet* set = scheduler_.newest_listed_set(); set != nullptr;) {
    SetState& state = SchedulerCore::StateOf(*set);
    if (state.Has(index_) && std::exchange(state.posts[index_].on_duty, false)) {
      state.lookouts.fetch_sub(1);
    }
    set = state.next_listed;
  }
}

void CpuVp::CallLookouts() {
  ForEachSetWithMovers(scheduler_, index_, [this](const CpuVpSet& set, SetState& state) {
    ++state.posts[index_].own_wakings;
    state.wakings.fetch_add(1, std::memory_order_relaxed);
    if (state.lookouts.load() == 0) scheduler_.WakeOneSleeper(set);
  });
}

void SchedulerCore::AddMover(CpuVpSet& set) {
  SetState& state = StateOf(set);
  // Whoever lists the set wakes a sleeper too: one that was woken sooner could not find the set.
  const bool lists = !state.listed.load() && !state.listed.exchange(true);
  if (lists) {
    state.next_listed = newest_listed_set_.load();
    while (!newest_listed_set_.compare_exchange_weak(state.next_listed, &set)) {
    }
  }
  const bool first = state.movers.fetch_add(1) == 0;
  if ((first || lists) && state.lookouts.load() == 0) WakeOneSleeper(set);
}

}  // namespace uk::internal
