#include "uk/sync/mutex.h"

#include <optional>

#include "sync/internal/deadlock.h"
#include "uk/arch/internal/fatal.h"
#include "uk/sync/internal/backoff.h"

// Unlocking normally frees the mutex and wakes a waiter to compete for it. Handing it over instead
// would keep it locked until that waiter's kernel thread got round to it, and everyone else would
// queue up meanwhile. It is handed over only where the waiter could otherwise starve: when it
// shares the unlocker's kernel thread, or has been losing for kPatience.

namespace uk {
namespace {

#ifdef NDEBUG
constexpr bool kDetectDeadlocks = false;
#else
constexpr bool kDetectDeadlocks = true;
#endif

constexpr absl::Duration kPatience = absl::Milliseconds(1);
constexpr int kSpins = 16;

struct Contender {
  bool starving = false;
  bool handed_over = false;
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

  const internal::Wait wait{
      .what = "mutex", .object = this, .interruptible = false, .deadline = deadline};
  QueueLock queue(*this);
  Contender contender;
  std::optional<Deadline> patient_until;
  while (true) {
    // The holder may be about to finish on another core, unless others have already given up.
    for (int i = 0; i < kSpins && deadline != Deadline::Past(); ++i) {
      const std::uintptr_t word = word_.load(std::memory_order_relaxed);
      if (Owner(word) == 0 || (word & kHasWaiters) != 0) break;
      arch::Pause();
    }

    const bool expired = deadline.HasPassed();
    queue.lock();
    if (queue.owner == 0 || expired) {
      if (queue.owner == 0) queue.owner = self;
      queue.unlock();
      return queue.owner == self;
    }
    internal::Waiter waiter{.parker = &internal::Parker::Current(), .data = &contender};
    waiter.parker->Arm(wait);
    if (patient_until.has_value()) {
      waiters_.PushFront(waiter);
    } else {
      waiters_.PushBack(waiter);
    }
    queue.unlock();

    // A simulation reports deadlocks itself, and survives them.
    const bool watched =
        kDetectDeadlocks && deadline.is_never() && internal::CurrentSimulator() == nullptr;
    if (watched) internal::NoteMutexWait(word_, ~(kQueueLocked | kHasWaiters));
    waiter.parker->Park(wait);
    if (watched) internal::NoteMutexWaitEnded();
    waiters_.Withdraw(waiter, queue);

    if (contender.handed_over) return true;
    if (!patient_until.has_value()) patient_until = kPatience;
    contender.starving = patient_until->HasPassed();
  }
}

void Mutex::ReleaseSlow() {
  if (!HeldByCaller()) {
    internal::Fatal("thread \"%s\" unlocked a mutex that it does not hold",
                    internal::Parker::Current().name());
  }
  QueueLock queue(*this);
  queue.lock();
  queue.owner = 0;
  const internal::Waiter* waiter = waiters_.ClaimFirst();
  if (waiter != nullptr) {
    auto& contender = *static_cast<Contender*>(waiter->data);
    contender.handed_over = contender.starving || waiter->parker->SharesKernelThreadWithCaller();
    if (contender.handed_over) queue.owner = reinterpret_cast<std::uintptr_t>(waiter->parker);
  }
  queue.unlock();
  if (waiter != nullptr) waiter->parker->Unpark();
}

}  // namespace uk
