#include "uk/sync/mutex.h"

#include "sync/internal/deadlock.h"
#include "uk/arch/internal/fatal.h"
#include "uk/sync/internal/backoff.h"

// A waiter stays in the queue until it has the mutex or gives up. Unlocking frees the mutex and
// sees to it that the first waiter is awake to compete for it. Handing it over instead would keep
// it locked until that waiter ran, and everyone else would queue up meanwhile: a switch for every
// lock.
//
// Once a waiter has been losing for kPatience, it is handed the mutex, unless it is awake and held
// up on some other kernel thread. That one is passed over, or a cpu_vp that computes would stop
// all.

namespace uk {
namespace {

#ifdef NDEBUG
constexpr bool kDetectDeadlocks = false;
#else
constexpr bool kDetectDeadlocks = true;
#endif

constexpr absl::Duration kPatience = absl::Milliseconds(1);
constexpr unsigned kUnlocksPerReading = 16;
constexpr int kSpins = 16;

// Under the queue's lock.
class Patience {
 public:
  // Called at each unlock that the waiter might lose. An awake waiter can lose millions a second,
  // so the clock is then read only now and then.
  bool HasRunOut(bool awake) {
    if (run_out_ || (awake && ++unlocks_ % kUnlocksPerReading != 0)) return run_out_;
    const Deadline now = Deadline::Now();
    if (until_.is_never()) until_ = now + kPatience;
    return run_out_ = until_ <= now;
  }

 private:
  Deadline until_;
  unsigned unlocks_ = 0;
  bool run_out_ = false;
};

}  // namespace

// While it is held nobody else changes the word, so the owner cannot change either.
class UK_LOCKABLE Mutex::QueueLock {
 public:
  explicit QueueLock(Mutex& mutex) : mutex_(mutex) {}

  void lock() UK_ACQUIRE() {
    for (internal::Backoff backoff;; backoff.Wait()) {
      std::uintptr_t word = mutex_.word_.load(std::memory_order_relaxed) & ~kQueueLocked;
      if (mutex_.word_.compare_exchange_weak(word, word | kQueueLocked,
                                             std::memory_order_acquire)) {
        owner = Owner(word);
        return;
      }
    }
  }

  void unlock() UK_RELEASE() {
    mutex_.word_.store(owner | (mutex_.waiters_.empty() ? 0 : kHasWaiters),
                       std::memory_order_release);
  }

  // Waits until the mutex is free, has been handed to the caller, or `deadline` has passed. The
  // lock is held before and after.
  void AwaitTurn(Deadline deadline) UK_NO_THREAD_SAFETY_ANALYSIS;

  std::uintptr_t owner = 0;  // Read by lock, written back by unlock.

 private:
  Mutex& mutex_;
};

bool Mutex::LockSlow(Deadline deadline) {
  const std::uintptr_t self = Self();
  if (HeldByCaller()) {
    if (!deadline.is_never()) return false;
    internal::Fatal("thread \"%s\" locked a mutex that it already holds",
                    internal::Parker::Current().name());
  }

  // The holder may be about to finish on another core, unless others have already given up.
  for (int i = 0; i < kSpins && deadline != Deadline::Past(); ++i) {
    const std::uintptr_t word = word_.load(std::memory_order_relaxed);
    if (Owner(word) == 0 || (word & kHasWaiters) != 0) break;
    arch::Pause();
  }

  const bool expired = deadline.HasPassed();
  QueueLock queue(*this);
  queue.lock();
  if (queue.owner != 0 && !expired) queue.AwaitTurn(deadline);
  if (queue.owner == 0) queue.owner = self;
  queue.unlock();
  if (queue.owner != self && deadline == Deadline::Past()) {
    internal::Parker::Current().NoteFailedTry();
  }
  return queue.owner == self;
}

void Mutex::QueueLock::AwaitTurn(Deadline deadline) {
  const internal::Wait wait{
      .what = "mutex", .object = &mutex_, .interruptible = false, .deadline = deadline};
  // A simulation reports deadlocks itself, and survives them.
  const bool watched =
      kDetectDeadlocks && deadline.is_never() && internal::CurrentSimulator() == nullptr;
  Patience patience;
  internal::Waiter waiter{.parker = &internal::Parker::Current(), .data = &patience};
  mutex_.waiters_.PushBack(waiter);
  bool expired = false;
  while (owner != 0 && owner != Self() && !expired) {
    waiter.parker->Arm(wait);
    unlock();
    if (watched) internal::NoteMutexWait(mutex_.word_, ~(kQueueLocked | kHasWaiters));
    waiter.parker->Park(wait);
    if (watched) internal::NoteMutexWaitEnded();
    expired = deadline.HasPassed();
    lock();
  }
  mutex_.waiters_.Remove(waiter);
}

void Mutex::ReleaseSlow() {
  if (!HeldByCaller()) {
    internal::Fatal("thread \"%s\" unlocked a mutex that it does not hold",
                    internal::Parker::Current().name());
  }
  QueueLock queue(*this);
  queue.lock();
  queue.owner = 0;
  internal::Parker* woken = nullptr;
  for (const internal::Waiter* waiter = waiters_.front(); waiter != nullptr;
       waiter = waiter->next) {
    internal::Parker& parker = *waiter->parker;
    const bool awake = !parker.Claim(WaitStatus::kOk);
    if (!awake) woken = &parker;
    if (!static_cast<Patience*>(waiter->data)->HasRunOut(awake)) break;
    if (!awake || parker.SharesKernelThreadWithCaller()) {
      queue.owner = reinterpret_cast<std::uintptr_t>(&parker);
      break;
    }
  }
  queue.unlock();
  if (woken != nullptr) woken->Unpark();
}

}  // namespace uk
