// pthread mutexes. libc still initialises them, and all but `kind` is ours from then on.

#include <pthread.h>

#include <cstddef>
#include <limits>
#include <utility>

#include "uk/sync/internal/interface.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/locks/allocator.h"
#include "uk/syscalls/internal/locks/lock_word.h"
#include "uk/syscalls/internal/locks/sleeper.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

// A pthread_mutex_t, as we use it.
struct [[gnu::may_alias]] MutexState {
  static MutexState& Of(pthread_mutex_t* mutex) { return *reinterpret_cast<MutexState*>(mutex); }

  int type() const { return kind & 3; }
  bool has_owner() const {
    return type() == PTHREAD_MUTEX_RECURSIVE || type() == PTHREAD_MUTEX_ERRORCHECK;
  }
  bool is_plain() const { return (type() | mark.load(kRelaxed)) == 0; }
  bool IsCallers() const { return owner.load(kRelaxed) == Parker::Current().id(); }

  // If so, the holder is a suspended neighbour, and so is not in the allocator.
  bool WasTakenHere() const { return taken_on.load(kRelaxed) == KernelThreadPointer(); }

  LockWord word;
  std::uint32_t relocks;
  std::atomic<std::uint64_t> owner;  // For the types that check.
  int kind;
  std::atomic<short> mark;              // KernelMutex::kMark if nobody may be suspended for it.
  std::atomic<bool> outside_allocator;  // A waiter has looked at its stack.
  bool counted;                         // By its holder, as a lock of the kernel thread.
  std::atomic<const void*> taken_on;    // The kernel thread, while it is held.
};

static_assert(sizeof(MutexState) <= sizeof(pthread_mutex_t) &&
              offsetof(MutexState, kind) == offsetof(pthread_mutex_t, __data.__kind) &&
              offsetof(MutexState, mark) == offsetof(pthread_mutex_t, __data.__spins));

[[gnu::always_inline]] inline bool KeepsKernelThread(MutexState& mutex, const void* caller) {
  if (mutex.mark.load(kRelaxed) != 0) return true;
  if (!Allocator::IsCaller(caller)) [[likely]] {
    return false;
  }
  mutex.mark.store(KernelMutex::kMark, kRelaxed);
  return true;
}

[[gnu::always_inline]] inline int Took(MutexState& mutex, const void* caller) {
  mutex.taken_on.store(KernelThreadPointer(), kRelaxed);
  if (mutex.has_owner()) mutex.owner.store(Parker::Current().id(), kRelaxed);
  if (KeepsKernelThread(mutex, caller)) [[unlikely]] {
    mutex.counted = true;
    NoteLocked();
  }
  return 0;
}

[[gnu::always_inline]] inline int Free(MutexState& mutex) {
  mutex.taken_on.store(nullptr, kRelaxed);
  return mutex.word.Unlock();
}

int Relock(MutexState& mutex) {
  if (mutex.relocks == std::numeric_limits<std::uint32_t>::max()) return EAGAIN;
  ++mutex.relocks;
  return 0;
}

Waiting HowToWaitFor(MutexState& mutex, const void* caller) {
  if (KeepsKernelThread(mutex, caller)) return Waiting::kBlocks;
  // Under a lock of the kernel thread, suspending may deadlock. But here blocking is sure to.
  if (mutex.WasTakenHere() && CanBeSuspended()) return Waiting::kSuspends;
  const Waiting waiting = HowCallerWaits();
  if (waiting != Waiting::kSuspends || !Allocator::IsInProgram() ||
      mutex.outside_allocator.load(kRelaxed)) {
    return waiting;
  }
  if (Allocator::IsOnStack()) {
    mutex.mark.store(KernelMutex::kMark, kRelaxed);
    return Waiting::kBlocks;
  }
  mutex.outside_allocator.store(true, kRelaxed);
  return waiting;
}

[[gnu::noinline]] int Contend(MutexState& mutex, Until until, const void* caller) {
  if (mutex.word.LockAfterSpinning()) return Took(mutex, caller);
  const int error = mutex.word.Lock("pthread mutex", until, HowToWaitFor(mutex, caller));
  return error != 0 ? error : Took(mutex, caller);
}

[[gnu::noinline]] int FailToTry(MutexState& mutex, const void* caller) {
  if (!KeepsKernelThread(mutex, caller) && (!Allocator::IsInProgram() || mutex.WasTakenHere() ||
                                            mutex.outside_allocator.load(kRelaxed))) {
    GiveWayIfBusyWaiting();
  }
  return EBUSY;
}

[[gnu::noinline]] int LockAnyKind(MutexState& mutex, Until until, const void* caller) {
  if (!HasValidClock(until)) return EINVAL;
  if (mutex.has_owner() && mutex.IsCallers()) {
    return mutex.type() == PTHREAD_MUTEX_RECURSIVE ? Relock(mutex) : EDEADLK;
  }
  return mutex.word.LockQuickly() ? Took(mutex, caller) : Contend(mutex, until, caller);
}

[[gnu::noinline]] int UnlockAnyKind(MutexState& mutex) {
  if (mutex.has_owner()) {
    if (!mutex.IsCallers()) return EPERM;
    if (mutex.relocks != 0) {
      --mutex.relocks;
      return 0;
    }
    mutex.owner.store(0, kRelaxed);
  }
  if (std::exchange(mutex.counted, false)) NoteUnlocked();
  return Free(mutex);
}

}  // namespace

int LockMutex(pthread_mutex_t* native, Until until, const void* caller) {
  MutexState& mutex = MutexState::Of(native);
  if (!mutex.is_plain() || !HasValidClock(until) || Allocator::MayBeCaller(caller)) [[unlikely]] {
    return LockAnyKind(mutex, until, caller);
  }
  if (!mutex.word.LockQuickly()) [[unlikely]] {
    return Contend(mutex, until, caller);
  }
  mutex.taken_on.store(KernelThreadPointer(), kRelaxed);
  return 0;
}

int TryLockMutex(pthread_mutex_t* native, const void* caller) {
  MutexState& mutex = MutexState::Of(native);
  if (mutex.type() == PTHREAD_MUTEX_RECURSIVE && mutex.IsCallers()) return Relock(mutex);
  return mutex.word.LockQuickly() || mutex.word.TryLock() ? Took(mutex, caller)
                                                          : FailToTry(mutex, caller);
}

int UnlockMutex(pthread_mutex_t* native) {
  MutexState& mutex = MutexState::Of(native);
  return mutex.is_plain() ? Free(mutex) : UnlockAnyKind(mutex);
}

UK_INTERPOSE(int, pthread_mutex_destroy, (pthread_mutex_t * native)) {
  if (!IsLeftToLibc(native) && MutexState::Of(native).word.held()) return EBUSY;
  return next_pthread_mutex_destroy(native);
}

}  // namespace uk::internal::interpose
