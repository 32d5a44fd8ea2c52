#include "uk/syscalls/internal/locks/lock_word.h"

#include <optional>

#include "uk/arch/cpu.h"
#include "uk/syscalls/internal/interpose/caller.h"
#include "uk/syscalls/internal/locks/room.h"
#include "uk/syscalls/internal/locks/sleeper.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {

Waiting HowCallerWaits() {
  if (!MayWait()) return Waiting::kBlocks;
  return OnCpuVp() ? Waiting::kSuspends : Waiting::kAsKernelThread;
}

bool LockWord::LockAfterSpinning() {
  constexpr int kSpins = 16;
  for (int i = 0; i < kSpins; ++i) {
    const std::uint32_t word = word_.load(std::memory_order_relaxed);
    if (word == 0) return LockQuickly();
    if ((word & (kInRoom | kOnFutex)) != 0) break;
    arch::Pause();
  }
  return false;
}

bool LockWord::TryLock() {
  for (std::uint32_t word = word_.load(std::memory_order_relaxed); IsFree(word);) {
    if (word_.compare_exchange_weak(word, word | kHeld, std::memory_order_acquire)) return true;
  }
  return false;
}

int LockWord::Lock(const char* what, Until until, Waiting waiting) {
  if (!IsValid(until)) return TryLock() ? 0 : EINVAL;
  if (waiting == Waiting::kSuspends) {
    const StayPut stay_put;
    return AwaitInRoom(what, until);
  }
  // A thread that has been woken answers for the others on the futex, whose flag has been cleared.
  for (std::uint32_t for_others = 0;;) {
    std::uint32_t word = word_.load(std::memory_order_relaxed);
    if (waiting == Waiting::kAsKernelThread && (word & kInRoom) != 0) {
      if (for_others != 0) FutexWakeOne(&word_);
      return AwaitInRoom(what, until);
    }
    if (IsFree(word)) {
      if (word_.compare_exchange_weak(word, word | kHeld | for_others)) return 0;
    } else if ((word & kOnFutex) != 0 || word_.compare_exchange_weak(word, word | kOnFutex)) {
      if (FutexWait(word_, word | kOnFutex, until) == -ETIMEDOUT) return ETIMEDOUT;
      for_others = kOnFutex;
    }
  }
}

int LockWord::AwaitInRoom(const char* what, Until until) {
  const Deadline deadline = ToDeadline(until);
  LockWaiter waiter(what, this, deadline);
  Guest guest;
  bool taken = false;
  {
    Room room(this, Purpose::kLock);
    room.Enter(guest);
    // From here on, a release must lock the room.
    word_.fetch_or(kInRoom);
    while (true) {
      const bool free = IsFree(word_.load(std::memory_order_relaxed));
      const Deadline barred = free ? room.lock_queue().ReservedUntil() : Deadline::Never();
      // A try, a reader or a caller that blocks may get in between.
      if (barred == Deadline::Past() && !(taken = TryLock())) continue;
      if (taken) break;
      if (deadline.HasPassed()) {
        taken = TryLock();  // POSIX lets no free lock time out, whoever has the offer.
        break;
      }
      room.lock_queue().UnlockAndPark(room, waiter, barred);
      room.lock();
    }
    // The lock is not free, so its release will alert whoever takes this one's place.
    room.lock_queue().Leave(waiter);
    room.Leave(guest);
    if (room.empty()) word_.fetch_and(~kInRoom);
  }
  if (!taken && deadline == Deadline::Past()) GiveWayIfBusyWaiting();
  return taken ? 0 : ETIMEDOUT;
}

int LockWord::Release(std::uint32_t share) {
  WakeList woken;
  std::optional<Room> room;
  std::uint32_t word = word_.load(std::memory_order_relaxed);
  std::uint32_t left = 0;
  do {
    if (share == kHeld && (word & kHeld) == 0) return 0;  // libc lets this pass too.
    left = word - share;
    if ((left & kHeld) == 0) left &= ~kReadersWait;
    if (IsFree(left)) {
      left &= ~kOnFutex;
      if ((left & kInRoom) != 0 && !room.has_value()) room.emplace(this, Purpose::kLock);
      if (room.has_value() && room->empty()) left &= ~kInRoom;  // As in a forked child.
    }
  } while (!word_.compare_exchange_weak(word, left, std::memory_order_release));

  if (room.has_value() && IsFree(left) && !room->empty()) room->lock_queue().OfferIfStarved(woken);
  room.reset();
  if ((word & ~left & kOnFutex) != 0) FutexWakeOne(&word_);
  if ((word & ~left & kReadersWait) != 0) AnnounceChange(&word_);
  return 0;
}

int LockWord::TryLockShared() {
  for (std::uint32_t word = word_.load(std::memory_order_relaxed); (word & kHeld) == 0;) {
    if (word >= kTooManyReaders) return EAGAIN;
    if (word_.compare_exchange_weak(word, word + kReader, std::memory_order_acquire)) return 0;
  }
  return EBUSY;
}

// For a reader that has counted itself.
int LockWord::AwaitHolder(std::uint32_t word, Until until) {
  int error = word >= kTooManyReaders ? EAGAIN : 0;
  for (; error == 0 && (word & kHeld) != 0; word = word_.load(std::memory_order_acquire)) {
    if (word_.compare_exchange_strong(word, word | kReadersWait) &&
        !AwaitChange("pthread rwlock, to read", word_, word | kReadersWait, until)) {
      error = ETIMEDOUT;
    }
  }
  if (error != 0) UnlockShared();
  return error;
}

}  // namespace uk::internal::interpose
