// The threads that wait for one lock. The lock's own spin lock guards it.
//
// A woken thread may not run for a long time, because its cpu_vp computes or is blocked, and nobody
// can tell in advance. So a lock is not handed to a waiter, and it does not rely on one waiter to
// come for it. A waiter stays in the queue until it has taken the lock for itself, or gives up.
//
// Who is woken. Threads with the same Parker::Home are held up together, so the first waiter of
// each home, its *leader*, stands for the rest, who sleep. While the lock is free, every leader
// *watches*: it is awake, or dozes for at most a millisecond. A release wakes the first leader, and
// any other that does not watch. One of those others that loses dozes, so a busy lock wakes it
// twice a millisecond and not at every release. If it loses after the doze too it stops watching,
// so a lock that stays held wakes nobody. Leaders stand in arrival order.
//
// Who gets it. Whoever comes first, unless there is an *offer*, which keeps a free lock for one
// leader so that running threads cannot starve it. An offer lapses after that leader's *grace*, a
// millisecond at first. The leader is then *absent*, and is passed over until it has run. Its grace
// doubles, so it is served in the end however slowly its cpu_vp gets round to it, and yet the lock
// is never kept for much longer than it has already waited. Nothing holds up a kernel thread, so
// its grace has no end.

#ifndef UK_SYNC_INTERNAL_LOCK_QUEUE_H_
#define UK_SYNC_INTERNAL_LOCK_QUEUE_H_

#include <atomic>
#include <cstdint>

#include "absl/time/time.h"
#include "uk/sync/annotations.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/parker.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/wait_status.h"

namespace uk::internal {

// The calling thread's wait for one lock. It lives on that thread's stack.
class LockWaiter {
 public:
  LockWaiter(const char* what, const void* lock, Deadline deadline, bool interruptible = false);
  LockWaiter(const LockWaiter&) = delete;
  LockWaiter& operator=(const LockWaiter&) = delete;

  bool queued() const { return next_ != nullptr; }

  absl::Duration grace() const { return grace_; }
  void DoubleGrace() { grace_ *= 2; }

 private:
  friend class LockQueue;

  void Wake(WakeList& woken, WaitStatus status = WaitStatus::kOk);
  bool RunsOutOfPatience();

  Waiter link_;  // For a WakeList.
  const Deadline deadline_;
  Wait wait_;
  WaitStatus last_wake_ = WaitStatus::kTimedOut;
  const void* home_;
  absl::Duration grace_;
  std::uint64_t ticket_ = 0;  // Higher than that of any waiter that came before it.

  // The waiters of one home form a ring, in arrival order from their leader.
  LockWaiter* next_ = nullptr;
  LockWaiter* previous_ = nullptr;
  bool leads_ = false;

  // A leader's.
  LockWaiter* next_leader_ = nullptr;
  bool watches_ = false;
  bool absent_ = false;
  bool all_watch_ = false;  // Only the first leader's counts: the queue has no room for it.
  bool impatient_ = false;
  unsigned releases_ = 0;
  Deadline patience_ends_;
  Deadline offer_ends_;
};

// Several calls speak of until when a thread is *barred* from the lock: Deadline::Past() if it may
// take it now, and Deadline::Never() if only a release can change that.
class LockQueue {
 public:
  constexpr LockQueue() = default;

  // May be read without the spin lock.
  bool empty() const { return first_.load(std::memory_order_acquire) == nullptr; }

  // Until when an offer to another thread bars the caller.
  Deadline ReservedUntil() { return offeree_ == nullptr ? Deadline::Past() : CheckOffer(); }

  // Whether any leader is not absent.
  bool AnyPresent();

  // For a waiter.

  // Queues the caller unless it is queued, releases `guard` and parks, until it is worth looking at
  // the lock again. It returns without `guard`.
  template <typename Guard>
  WaitStatus UnlockAndPark(Guard& guard, LockWaiter& waiter,
                           Deadline barred_until) UK_NO_THREAD_SAFETY_ANALYSIS {
    {
      WakeList woken;
      Arm(waiter, barred_until, woken);
      guard.unlock();
    }
    return waiter.last_wake_ = waiter.link_.parker->Park(waiter.wait_);
  }

  // Does nothing unless `waiter` is queued. Its successor does not watch, so a caller that leaves
  // the lock free must go on to call one of the following.
  void Leave(LockWaiter& waiter);

  // For a lock that is free. Each makes every leader watch.

  void Alert(WakeList& woken);
  // Wakes the first leader that is present and offers it the lock, with a grace that starts no
  // sooner than `from`. An offer that stands is neither replaced nor prolonged.
  void Offer(WakeList& woken, Deadline from = Deadline::Past());
  // The same, but there is no offer until that leader has been losing for a millisecond. An offer
  // makes everyone else queue up, which costs a switch for every lock.
  void OfferIfStarved(WakeList& woken);

  // For any lock.

  // Goes on in the place of `other`. Waiters do not point to their queue.
  void TakeOver(const LockQueue& other) {
    first_.store(other.first(), std::memory_order_relaxed);
    offeree_ = other.offeree_;
  }

  // Empties the queue, and wakes those that are parked.
  void Dismiss(WakeList& woken, WaitStatus status = WaitStatus::kOk);

  template <typename Visit>
  void ForEach(Visit visit) {
    for (LockWaiter* leader = first(); leader != nullptr; leader = leader->next_leader_) {
      visit(*leader);
      for (LockWaiter* other = leader->next_; other != leader; other = other->next_) visit(*other);
    }
  }

 private:
  LockWaiter* first() const { return first_.load(std::memory_order_relaxed); }
  LockWaiter* FirstPresent() const;
  Deadline CheckOffer();
  void Arm(LockWaiter& waiter, Deadline barred_until, WakeList& woken);
  void Join(LockWaiter& waiter);
  void LeaveRing(LockWaiter& waiter);
  void AddLeader(LockWaiter& waiter);
  void RemoveLeader(LockWaiter& waiter);

  // All zeros at first, as the C API needs.
  std::atomic<LockWaiter*> first_{nullptr};
  LockWaiter* offeree_ = nullptr;
};

// The last step of a try that has failed, or has gone ahead of a waiter. A try spends no budget, so
// without this a loop of them would keep a waiter on its own cpu_vp from ever running.
inline void NoteContendedTry() { Parker::Current().NoteFailedTry(); }

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_LOCK_QUEUE_H_
