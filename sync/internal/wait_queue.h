// The threads that wait on one object, in arrival order. The object's own lock guards it.
//
// A primitive changes its state and claims waiters under that lock, releases the lock, and only
// then unparks them. Releasing is thus its last touch of the object, which a woken thread may free.

#ifndef UK_SYNC_INTERNAL_WAIT_QUEUE_H_
#define UK_SYNC_INTERNAL_WAIT_QUEUE_H_

#include <atomic>
#include <cstdint>

#include "uk/sync/internal/parker.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

// One thread's place in one queue. It lives on that thread's stack.
struct Waiter {
  // A thread that was woken by something else (a timeout, or another queue) must get out of the
  // queue, but a waker that has passed over it may already have freed the object. They settle it
  // here: kQueued becomes kDropped if the waker is first, kLeaving if the waiter is.
  enum State : std::uint8_t { kQueued, kClaimed, kDropped, kLeaving };

  Parker* parker = nullptr;
  void* data = nullptr;  // The primitive's to use.
  Waiter* next = nullptr;
  Waiter* previous = nullptr;
  std::atomic<State> state{kQueued};

  // After Park: whether it was this queue that woke the thread.
  bool claimed() const { return state.load(std::memory_order_relaxed) == kClaimed; }
};

// Claimed waiters. Declare it before taking the lock: its destructor unparks them.
class WakeList {
 public:
  WakeList() = default;
  WakeList(const WakeList&) = delete;
  WakeList& operator=(const WakeList&) = delete;

  ~WakeList() {
    while (head_ != nullptr) {
      Parker* parker = head_->parker;
      head_ = head_->next;
      parker->Unpark();
    }
  }

  void Add(Waiter& waiter) {
    waiter.next = nullptr;
    *tail_ = &waiter;
    tail_ = &waiter.next;
  }

 private:
  Waiter* head_ = nullptr;
  Waiter** tail_ = &head_;
};

class WaitQueue {
 public:
  constexpr WaitQueue() = default;

  // These two may be read without the lock. A waiter that is on its way out still counts.
  bool empty() const { return front() == nullptr; }
  Waiter* front() const { return head_.load(std::memory_order_acquire); }

  void PushBack(Waiter& waiter) {
    Waiter* const last = tail_;
    Join(&waiter, nullptr);
    Join(last, &waiter);
  }
  void Remove(Waiter& waiter) { Join(waiter.previous, waiter.next); }

  // Claims `waiter` and removes it. False if something else has woken it; it may then be gone.
  bool TryClaim(Waiter& waiter, WaitStatus status = WaitStatus::kOk) {
    if (!waiter.parker->Claim(status)) [[unlikely]] {
      Drop(waiter);
      return false;
    }
    waiter.state.store(Waiter::kClaimed, std::memory_order_relaxed);
    Remove(waiter);
    return true;
  }

  // Claims and removes the first waiter that can be claimed, if any. The caller must unpark it.
  Waiter* ClaimFirst(WaitStatus status = WaitStatus::kOk) {
    for (Waiter* waiter = front(); waiter != nullptr;) {
      Waiter* const next = waiter->next;
      if (TryClaim(*waiter, status)) return waiter;
      waiter = next;
    }
    return nullptr;
  }

  void ClaimAll(WakeList& woken, WaitStatus status = WaitStatus::kOk) {
    while (Waiter* waiter = ClaimFirst(status)) woken.Add(*waiter);
  }

  // Queues the caller, releases `lock` and parks. It returns without the lock.
  WaitStatus UnlockAndWait(SpinLock& lock, const Wait& wait, void* data = nullptr)
      UK_RELEASE(lock) {
    if (wait.deadline == Deadline::Past()) {
      lock.unlock();
      Parker::Current().NoteFailedTry();
      return WaitStatus::kTimedOut;
    }
    Parker& parker = Parker::Current();
    parker.Arm(wait);
    return UnlockAndPark(lock, parker, wait, data);
  }

  // The same for a caller that has armed its parker.
  [[gnu::always_inline]] WaitStatus UnlockAndPark(SpinLock& lock, Parker& parker, const Wait& wait,
                                                  void* data) UK_RELEASE(lock) {
    Waiter waiter{.parker = &parker, .data = data};
    PushBack(waiter);
    lock.unlock();
    const WaitStatus status = parker.Park(wait);
    Withdraw(waiter, lock);
    return status;
  }

  // After Park, without the lock: makes sure that `waiter` is out of the queue.
  void Withdraw(Waiter& waiter, SpinLock& lock) {
    if (waiter.claimed()) [[likely]] {
      return;
    }
    Waiter::State queued = Waiter::kQueued;
    if (!waiter.state.compare_exchange_strong(queued, Waiter::kLeaving)) return;
    const LockGuard guard(lock);
    Remove(waiter);
  }

  // For the object's destructor, without the lock: afterwards no waiter touches the queue. A thread
  // that still waits is let go of and not an error, since `exit` destroys statics under such
  // threads.
  void Abandon(SpinLock& lock);

 private:
  void Drop(Waiter& waiter);

  void Join(Waiter* previous, Waiter* next) {
    (next != nullptr ? next->previous : tail_) = previous;
    if (previous != nullptr) {
      previous->next = next;
    } else {
      head_.store(next, std::memory_order_release);
    }
  }

  std::atomic<Waiter*> head_{nullptr};
  Waiter* tail_ = nullptr;
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_WAIT_QUEUE_H_
