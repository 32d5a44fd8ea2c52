#include "uk/sync/mutex.h"

#include "sync/internal/deadlock.h"
#include "uk/arch/internal/interface.h"
#include "uk/sync/internal/backoff.h"

// Unlocking always frees the mutex. lock_queue.h says who is woken, and who may take it.

namespace uk {
namespace {

#ifdef NDEBUG
constexpr bool kDetectDeadlocks = false;
#else
constexpr bool kDetectDeadlocks = true;
#endif

constexpr int kSpins = 16;
constexpr int kPolitePauses = 64;

}  // namespace

// While it is held nobody else changes the word, so the owner cannot change either.
class UK_LOCKABLE Mutex::QueueLock {
 public:
  explicit QueueLock(Mutex& mutex) : mutex_(mutex) {}

  void lock() UK_ACQUIRE() {
    for (internal::Backoff backoff; !TryLock();) backoff.Wait();
  }

  // For a waiter that has been woken. If another core is using the mutex this very moment, it hangs
  // back: that core gets through dozens of locks in the time that the two would take to trade one.
  void LockPolitely() UK_ACQUIRE() UK_NO_THREAD_SAFETY_ANALYSIS {
    if (TryLock()) return;
    for (int i = 0; i < kPolitePauses; ++i) arch::Pause();
    lock();
  }

  void unlock() UK_RELEASE() {
    mutex_.word_.store(owner | (mutex_.waiters_.empty() ? 0 : kHasWaiters),
                       std::memory_order_release);
  }

  Deadline BarredUntil() const {
    return owner != 0 ? Deadline::Never() : mutex_.waiters_.ReservedUntil();
  }

  // Waits until the caller may take the mutex, or else returns false at `deadline`. The lock is
  // held before and after.
  bool AwaitTurn(Deadline deadline, internal::WakeList& woken) UK_NO_THREAD_SAFETY_ANALYSIS;

  std::uintptr_t owner = 0;  // Read by lock, written back by unlock.

 private:
  bool TryLock() {
    std::uintptr_t word = mutex_.word_.load(std::memory_order_relaxed) & ~kQueueLocked;
    owner = Owner(word);
    return mutex_.word_.compare_exchange_weak(word, word | kQueueLocked, std::memory_order_acquire);
  }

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
  bool taken = false;
  {
    internal::WakeList woken;
    QueueLock queue(*this);
    queue.lock();
    taken =
        queue.BarredUntil() == Deadline::Past() || (!expired && queue.AwaitTurn(deadline, woken));
    if (taken) queue.owner = self;
    queue.unlock();
  }
  if (deadline == Deadline::Past() && (!taken || !waiters_.empty())) internal::NoteContendedTry();
  return taken;
}

bool Mutex::QueueLock::AwaitTurn(Deadline deadline, internal::WakeList& woken) {
  // A simulation reports deadlocks itself, and survives them.
  const bool watched =
      kDetectDeadlocks && deadline.is_never() && internal::CurrentSimulator() == nullptr;
  internal::LockQueue& waiters = mutex_.waiters_;
  internal::LockWaiter waiter("mutex", &mutex_, deadline);
  Deadline barred = BarredUntil();
  for (bool expired = false; barred != Deadline::Past() && !expired; barred = BarredUntil()) {
    if (watched) internal::NoteMutexWait(mutex_.word_);
    waiters.UnlockAndPark(*this, waiter, barred);
    if (watched) internal::NoteMutexWaitEnded();
    expired = deadline.HasPassed();
    LockPolitely();
  }
  waiters.Leave(waiter);
  if (barred == Deadline::Past()) return true;
  if (owner == 0) waiters.Alert(woken);
  return false;
}

void Mutex::ReleaseSlow() {
  if (!HeldByCaller()) {
    internal::Fatal("thread \"%s\" unlocked a mutex that it does not hold",
                    internal::Parker::Current().name());
  }
  internal::WakeList woken;
  QueueLock queue(*this);
  queue.lock();
  queue.owner = 0;
  waiters_.OfferIfStarved(woken);
  queue.unlock();
}

}  // namespace uk
