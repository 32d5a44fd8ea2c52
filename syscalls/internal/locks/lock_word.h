// The lock inside a pthread mutex or read-write lock: one holder, or any number of readers.
//
// A thread that wants to hold it waits in one of two places. A user thread waits in the lock's
// room, whose LockQueue sees to it that it is not starved, and that it does not keep others from a
// free lock while it cannot run. A kernel thread waits on the word as a futex, so that among kernel
// threads this is libc's own algorithm. But where the room is in use it goes there too, since
// only there would it respect an offer.
//
// Readers come first, as in libc. One that finds a holder counts itself all the same, and so has
// the lock from the moment that the holder leaves.
//
// The write that frees the lock is its last use of the word, which may be gone from then on.

#ifndef UK_SYSCALLS_INTERNAL_LOCKS_LOCK_WORD_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_LOCK_WORD_H_

#include <sys/single_threaded.h>

#include <atomic>
#include <cstdint>

#include "uk/syscalls/internal/interpose/lock_hooks.h"

namespace uk::internal::interpose {

enum class Waiting {
  kSuspends,
  kAsKernelThread,
  kBlocks,  // It must not enter the runtime at all, so it ignores offers.
};

// For a caller that is in no allocator.
Waiting HowCallerWaits();

// All zero bytes is its first state. Results are 0 or the error.
class LockWord {
 public:
  bool held() const { return (word_.load(std::memory_order_relaxed) & kHeld) != 0; }

  // Fails if anyone waits.
  bool LockQuickly() { return Change(0, kHeld, std::memory_order_acquire); }
  // Gives a holder on another core a moment to finish.
  bool LockAfterSpinning();
  // Fails only if it is not free.
  bool TryLock();
  int Lock(const char* what, Until until, Waiting waiting);
  int Unlock() { return Change(kHeld, 0, std::memory_order_release) ? 0 : Release(kHeld); }

  int TryLockShared();
  int LockShared(Until until) {
    const std::uint32_t word = word_.fetch_add(kReader, std::memory_order_acquire);
    return (word & (kHeld | kTooManyReaders)) == 0 ? 0 : AwaitHolder(word + kReader, until);
  }
  int UnlockShared() {
    const std::uint32_t word = word_.load(std::memory_order_relaxed);
    const bool done =
        word % kReader == 0 && Change(word, word - kReader, std::memory_order_release);
    return done ? 0 : Release(kReader);
  }

 private:
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kInRoom = 2;  // Changed under the room's lock.
  static constexpr std::uint32_t kOnFutex =
      4;  // A release clears it, and whoever it wakes resets it.
  static constexpr std::uint32_t kReadersWait = 8;
  static constexpr std::uint32_t kReader = 16;
  static constexpr std::uint32_t kTooManyReaders = 1U << 31;

  static bool IsFree(std::uint32_t word) { return word < kReader && (word & kHeld) == 0; }

  // Like libc, it does without the bus lock until the process has a second kernel thread.
  bool Change(std::uint32_t from, std::uint32_t to, std::memory_order order) {
    if (__libc_single_threaded == 0) {
      return word_.compare_exchange_strong(from, to, order, std::memory_order_relaxed);
    }
    if (word_.load(std::memory_order_relaxed) != from) return false;
    word_.store(to, std::memory_order_relaxed);
    return true;
  }

  int AwaitInRoom(const char* what, Until until);
  int AwaitHolder(std::uint32_t word, Until until);
  int Release(std::uint32_t share);

  std::atomic<std::uint32_t> word_;
};

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_LOCK_WORD_H_
