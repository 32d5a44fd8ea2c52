#include "uk/sync/internal/lock_queue.h"

#include <algorithm>
#include <utility>

namespace uk::internal {
namespace {

constexpr absl::Duration kDoze = absl::Milliseconds(1);
constexpr absl::Duration kFirstGrace = absl::Milliseconds(1);
constexpr absl::Duration kPatience = absl::Milliseconds(1);
constexpr unsigned kReleasesPerReading = 16;

}  // namespace

LockWaiter::LockWaiter(const char* what, const void* lock, Deadline deadline, bool interruptible)
    : link_{.parker = &Parker::Current()},
      deadline_(deadline),
      wait_{.what = what, .object = lock, .interruptible = interruptible},
      home_(link_.parker->Home()),
      grace_(home_ != nullptr ? kFirstGrace : absl::InfiniteDuration()) {}

// If the claim fails it is awake already, and will look at the lock before it parks again.
void LockWaiter::Wake(WakeList& woken, WaitStatus status) {
  if (link_.parker->Claim(status)) woken.Add(link_);
  watches_ = true;
}

// Called at each release that it might lose. While it is awake it can lose millions a second, so
// the clock is then read only now and then.
bool LockWaiter::RunsOutOfPatience() {
  if (impatient_ || (watches_ && ++releases_ % kReleasesPerReading != 0)) return impatient_;
  const Deadline now = Deadline::Now();
  if (patience_ends_.is_never()) patience_ends_ = now + kPatience;
  return impatient_ = patience_ends_ <= now;
}

bool LockQueue::AnyPresent() {
  ReservedUntil();
  return FirstPresent() != nullptr;
}

LockWaiter* LockQueue::FirstPresent() const {
  LockWaiter* leader = first();
  while (leader != nullptr && leader->absent_) leader = leader->next_leader_;
  return leader;
}

// An offer has no timer of its own. It lapses when a thread that it would bar finds its time up.
Deadline LockQueue::CheckOffer() {
  if (offeree_->link_.parker == &Parker::Current()) return Deadline::Past();
  if (!offeree_->offer_ends_.HasPassed()) return offeree_->offer_ends_;
  offeree_->absent_ = true;
  offeree_->DoubleGrace();
  offeree_ = nullptr;
  return Deadline::Past();
}

void LockQueue::Arm(LockWaiter& waiter, Deadline barred_until, WakeList& woken) {
  const bool free = !barred_until.is_never();
  const void* const home = waiter.link_.parker->Home();
  const bool moved = std::exchange(waiter.home_, home) != home;
  if (!waiter.queued()) {
    waiter.last_wake_ = WaitStatus::kTimedOut;
    Join(waiter);
  } else if (moved && waiter.leads_) {
    // It keeps its place, or migrating could starve it. Two leaders for one home do no harm.
    LeaveRing(waiter);
    if (free) Alert(woken);
  }
  waiter.absent_ = false;
  if (offeree_ == &waiter && !free) offeree_ = nullptr;  // It came, so it has missed nothing.

  waiter.watches_ = waiter.leads_ &&
                    (free || (waiter.last_wake_ == WaitStatus::kOk && &waiter != FirstPresent()));
  waiter.wait_.deadline = waiter.deadline_;
  if (waiter.watches_) {
    waiter.wait_.deadline = std::min({waiter.deadline_, barred_until, Deadline(kDoze)});
  } else if (waiter.leads_) {
    first()->all_watch_ = false;
  }
  waiter.link_.parker->Arm(waiter.wait_);
}

void LockQueue::Leave(LockWaiter& waiter) {
  if (!waiter.queued()) return;
  if (offeree_ == &waiter) offeree_ = nullptr;
  LeaveRing(waiter);
  if (waiter.leads_) RemoveLeader(waiter);
  waiter.next_ = nullptr;
}

void LockQueue::Alert(WakeList& woken) {
  if (empty() || first()->all_watch_) return;
  for (LockWaiter* leader = first(); leader != nullptr; leader = leader->next_leader_) {
    if (!leader->watches_) leader->Wake(woken);
  }
  first()->all_watch_ = true;
}

void LockQueue::Offer(WakeList& woken, Deadline from) {
  if (!AnyPresent()) return;  // An absent leader is awake, or its doze is over.
  if (offeree_ == nullptr) {
    offeree_ = FirstPresent();
    offeree_->offer_ends_ = std::max(from, Deadline::Now()) + offeree_->grace_;
  }
  offeree_->Wake(woken);
  Alert(woken);
}

void LockQueue::OfferIfStarved(WakeList& woken) {
  LockWaiter* const leader = FirstPresent();
  if (leader == nullptr) return;
  if (leader->RunsOutOfPatience()) return Offer(woken);
  leader->Wake(woken);
  Alert(woken);
}

void LockQueue::Dismiss(WakeList& woken, WaitStatus status) {
  for (LockWaiter* leader = first(); leader != nullptr; leader = leader->next_leader_) {
    leader->leads_ = false;
    LockWaiter* waiter = leader;
    do {
      waiter->Wake(woken, status);
      waiter = std::exchange(waiter->next_, nullptr);
    } while (waiter != leader);
  }
  first_.store(nullptr, std::memory_order_release);
  offeree_ = nullptr;
}

void LockQueue::Join(LockWaiter& waiter) {
  LockWaiter* leader = nullptr;
  for (LockWaiter* other = first(); other != nullptr; other = other->next_leader_) {
    waiter.ticket_ = std::max(waiter.ticket_, other->previous_->ticket_ + 1);
    if (other->home_ == waiter.home_) leader = other;
  }
  if (leader == nullptr) {
    waiter.next_ = waiter.previous_ = &waiter;
    return AddLeader(waiter);
  }
  waiter.next_ = leader;
  waiter.previous_ = std::exchange(leader->previous_, &waiter);
  waiter.previous_->next_ = &waiter;
}

// Leaves `waiter` in a ring of its own, and the rest with a leader.
void LockQueue::LeaveRing(LockWaiter& waiter) {
  LockWaiter& next = *waiter.next_;
  if (&next == &waiter) return;
  next.previous_ = waiter.previous_;
  next.previous_->next_ = &next;
  waiter.next_ = waiter.previous_ = &waiter;
  if (waiter.leads_) AddLeader(next);
}

void LockQueue::AddLeader(LockWaiter& waiter) {
  waiter.leads_ = true;
  waiter.all_watch_ = false;
  LockWaiter* before = nullptr;
  LockWaiter* after = first();
  for (; after != nullptr && after->ticket_ < waiter.ticket_; after = after->next_leader_) {
    before = after;
  }
  waiter.next_leader_ = after;
  if (before == nullptr) return first_.store(&waiter, std::memory_order_release);
  before->next_leader_ = &waiter;
  first()->all_watch_ = false;
}

void LockQueue::RemoveLeader(LockWaiter& waiter) {
  waiter.leads_ = false;
  LockWaiter* before = first();
  if (before == &waiter) return first_.store(waiter.next_leader_, std::memory_order_release);
  while (before->next_leader_ != &waiter) before = before->next_leader_;
  before->next_leader_ = waiter.next_leader_;
}

}  // namespace uk::internal
