// The one way in which a thread waits. A kernel thread parks on a futex; the scheduler gives each
// user thread a parker of its own.
//
// A wait is armed, claimed once, and unparked once:
//
//   waiter                        wakers: notifier, timer, canceller, ...
//   Arm(wait)
//   make itself findable          if (parker.Claim(status))  // Exactly one succeeds.
//   Park(wait) -> status            parker.Unpark();
//   make itself unfindable
//
// `phase_` goes from an armed value to the WaitStatus of the one claim that wins. With a flag or a
// permit in its place, a timeout and a notifier could both believe that they had woken the thread,
// and the notification would be swallowed. Here the loser knows, and offers it to the next waiter.
//
// Park returns only after the winner's Unpark. So the winner may first hand over data and release
// its locks, and no wake-up is left over for a later wait. In return, a waker may call Claim only
// while something, usually a lock, keeps the waiter from becoming unfindable.

#ifndef UK_SYNC_INTERNAL_PARKER_H_
#define UK_SYNC_INTERNAL_PARKER_H_

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "uk/arch/internal/interface.h"
#include "uk/sync/deadline.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {
class CancelScope;
}  // namespace uk

namespace uk::internal {

class Parker;

inline constexpr int kBudget = 32;

struct Wait {
  const char* what = "";         // For thread dumps: "mutex", "recv", ...
  const void* object = nullptr;  // Likewise: the thing waited on, or
  int fd = -1;                   // the descriptor.
  bool interruptible = true;     // Whether cancellation, scope deadlines and signals end it.
  Deadline deadline;
};

// Null until a kernel thread first needs one.
UK_DECLARE_THREAD_POINTER(Parker, uk_sync_parker, InstalledParker)

class Parker {
 public:
  static Parker& Current() {
    Parker* parker = InstalledParker();
    return parker != nullptr ? *parker : InstallFutexParker();
  }

  // Who the thread is, for whatever has an owner. The address will not do: a later thread gets it
  // again, be it a user thread's slot or a kernel thread's local storage. An id is never zero and
  // never reused, and its top two bits are clear, so that it can share a word with two flags. A
  // user thread's is that of its ThreadRef.
  std::uint64_t id() const { return id_; }

  // For the child of a user thread that has forked, which is a plain kernel thread from now on. It
  // keeps its id, and so the locks that it holds.
  static void BecomeKernelThread();

  // For the waiter.

  // An untimed, uninterruptible wait must have its wakers serialised by a lock: their claim is then
  // a plain store.
  void Arm(const Wait& wait) {
    if (wait.interruptible) {
      // The waiter arms and then reads `pending_`; a canceller sets `pending_` and then reads
      // `phase_`. All four are seq_cst: with acquire and release each could miss the other.
      phase_.store(kArmedInterruptible);
    } else {
      phase_.store(wait.deadline.is_never() ? kArmedForOne : kArmed, std::memory_order_release);
    }
  }

  // Arms an interruptible wait without the fence. The caller takes a lock before it parks, and
  // follows that with arch::FenceAfterAtomic.
  void ArmBeforeLock() { phase_.store(kArmedInterruptible, std::memory_order_release); }

  [[gnu::always_inline]] WaitStatus Park(const Wait& wait) {
    if (Deadline deadline; BeginPark(wait, deadline)) [[likely]] {
      Block(wait, deadline);
    }
    return Outcome();
  }

  // The two halves of Park, for a thread that blocks by other means. The first gives the deadline
  // to keep, or returns false if the waiter has claimed itself, and so will get no Unpark.
  [[gnu::always_inline]] bool BeginPark(const Wait& wait, Deadline& deadline) {
    deadline = wait.deadline;
    if (!wait.interruptible) return true;
    deadline = std::min(deadline, scope_deadline_);
    return pending_.load() == 0 || !ClaimForPending();
  }
  WaitStatus Outcome() {
    const auto status = static_cast<WaitStatus>(phase_.load(std::memory_order_acquire));
    if (status == WaitStatus::kInterrupted) [[unlikely]] {
      ClearInterrupt();
    }
    return status;
  }

  // Ends an armed wait that was never made findable. Returns kOk unless a canceller got in first.
  WaitStatus Disarm(const Wait& wait);

  // What an operation checks before it starts, so that a cancelled loop ends even if it never has
  // to wait.
  WaitStatus CheckCancelled() const {
    if ((pending_.load(std::memory_order_acquire) & kCancel) != 0) return WaitStatus::kCancelled;
    return scope_deadline_.HasPassed() ? WaitStatus::kTimedOut : WaitStatus::kOk;
  }

  // Every call that can wait starts with this, holding no spin lock and with no wait armed. A
  // thread that has made kBudget of them since it was last suspended gives way. A try cannot wait,
  // and spends nothing.
  [[gnu::always_inline]] void SpendBudget(Deadline deadline = Deadline::Never()) {
    if (deadline != Deadline::Past() && ++spent_ > kBudget) [[unlikely]] {
      GiveWay();
      spent_ = 1;
    }
  }

  void RenewBudget() { spent_ = 0; }

  // The last step of a try that has failed. A thread that fails very many without a
  // switch is busy-waiting, perhaps for a neighbour, and gives way.
  virtual void NoteFailedTry() {}

  // SpendBudget and CheckCancelled, for a call that can be cancelled.
  [[gnu::always_inline]] WaitStatus BeginCall(Deadline deadline = Deadline::Never()) {
    SpendBudget(deadline);
    const WaitStatus status = CheckCancelled();
    if (status != WaitStatus::kOk && deadline == Deadline::Past()) [[unlikely]] {
      NoteFailedTry();
    }
    return status;
  }

  // For a call that leaves SpendBudget until it knows that it will not wait: ends it with `status`.
  [[gnu::cold]] WaitStatus Refuse(WaitStatus status, Deadline deadline);

  bool in_cancel_scope() const { return scope_ != nullptr; }

  // Forgets an Interrupt that has not ended a wait yet.
  void ClearInterrupt();

  // For wakers.

  [[nodiscard]] bool Claim(WaitStatus status) {
    std::uint8_t phase = phase_.load(std::memory_order_acquire);
    if (phase == kArmedForOne) {
      phase_.store(static_cast<std::uint8_t>(status), std::memory_order_relaxed);
      return true;
    }
    return phase > kArmedForOne &&
           phase_.compare_exchange_strong(phase, static_cast<std::uint8_t>(status));
  }

  // The same, but leaves an uninterruptible wait alone.
  [[nodiscard]] bool ClaimIfInterruptible(WaitStatus status) {
    std::uint8_t armed = kArmedInterruptible;
    return phase_.compare_exchange_strong(armed, static_cast<std::uint8_t>(status));
  }

  // Never blocks or fails. The parker may be gone as soon as this has taken effect.
  virtual void Unpark() = 0;

  // For the thread itself. Threads with the same home are held up by the same things, so if one
  // that has been woken cannot run, neither could the others. Nothing holds up a kernel thread.
  virtual const void* Home() const { return nullptr; }

  // For any thread that knows this one to be alive.

  // Ends its interruptible waits from now on, except in a shielded scope.
  void Cancel();
  // Ends its current interruptible wait, or else its next one.
  void Interrupt();

  virtual const char* name() const = 0;

 protected:
  // The scheduler hands out the ids below this one, and NewId the others.
  static constexpr std::uint64_t kFirstOtherId = std::uint64_t{1} << 60;
  static std::uint64_t NewId();

  Parker() : id_(NewId()) {}
  constexpr explicit Parker(std::uint64_t id) : id_(id) {}
  ~Parker() = default;

  // Returns after the Unpark, or after its own Claim(kTimedOut) at `deadline` has succeeded.
  virtual void Block(const Wait& wait, Deadline deadline) = 0;

  // Lets other work run. The kernel sees to that for a kernel thread.
  virtual void GiveWay() {}

  bool claimed() const { return phase_.load(std::memory_order_relaxed) < kArmedForOne; }

 private:
  friend class uk::CancelScope;

  // Values of `phase_` beyond those of WaitStatus.
  static constexpr std::uint8_t kArmedForOne = 0x80, kArmed = 0x81, kArmedInterruptible = 0x82;
  // Bits of `pending_`.
  static constexpr std::uint8_t kCancel = 1, kInterrupt = 2;

  static Parker& InstallFutexParker();

  bool ClaimForPending();
  void RecomputeCancel() UK_REQUIRES(lock_);
  void DeliverPendingAndUnlock() UK_RELEASE(lock_);

  std::atomic<std::uint8_t> phase_{0};
  std::atomic<std::uint8_t> pending_{0};  // Written under `lock_`.
  bool cancelled_ = false;                // Under `lock_`.
  std::uint8_t spent_ = 0;                // The owner's alone.
  // Held from setting `pending_` to the claim, which thus cannot land after the cause has gone.
  SpinLock lock_;
  CancelScope* scope_ = nullptr;  // The innermost. The owner writes it, under `lock_`.
  Deadline scope_deadline_;       // The owner's alone.
  std::uint64_t id_;
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_PARKER_H_
