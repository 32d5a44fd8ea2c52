// One thread's wait to be admitted from a room.
//
//   Sleeper sleeper("pthread barrier", barrier, Purpose::kBarrier);
//   {
//     Room room(barrier, Purpose::kBarrier);
//     if (nothing to wait for) return;
//     sleeper.Enter(room);
//   }
//   sleeper.Sleep();
//
// A user thread is suspended if it may be. Any other caller blocks on a futex, as in libc. Neither
// is ended by ThreadRef::Cancel, a CancelScope or ThreadRef::Signal: code that was written for
// pthreads would take the failure for success.

#ifndef UK_SYSCALLS_INTERNAL_LOCKS_SLEEPER_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_SLEEPER_H_

#include <atomic>
#include <cstdint>

#include "uk/syscalls/internal/interpose/caller.h"
#include "uk/syscalls/internal/interpose/lock_hooks.h"
#include "uk/syscalls/internal/locks/room.h"

namespace uk::internal::interpose {

class Sleeper {
 public:
  // `what` is for thread dumps.
  Sleeper(const char* what, const void* object, Purpose purpose, Until until = {},
          bool suspends = MaySuspend());
  Sleeper(const Sleeper&) = delete;
  Sleeper& operator=(const Sleeper&) = delete;
  // Leaves the room, if pthread_cancel or an error has kept Sleep from doing so.
  ~Sleeper();

  void Enter(Room& room, bool (*take_permit)(void*, bool) = nullptr);

  // Returns 0 exactly if it was admitted. Otherwise ETIMEDOUT or, for a kernel thread that waits
  // for a permit, EINTR. Waiting for that or for a condition is a cancellation point there.
  int Sleep();

 private:
  long Block();
  bool Withdraw();

  const Purpose purpose_;
  const Until until_;
  Wait wait_;
  Guest guest_;
  bool entered_ = false;
};

// How many read-write locks, once routines and initialisers the threads of this kernel thread hold
// or run. Such an object has no room to say whose it is.
extern constinit thread_local int holds_here [[gnu::tls_model("initial-exec")]];

// MaySuspend, for a wait for one of those. Under a lock of the kernel thread suspending may
// deadlock, but if the holder is a neighbour then blocking is sure to.
bool MaySuspendForHolder();

// A futex for any thread. Returns at once unless `word` holds `value`, and may return for no
// reason. False if the time has run out.
bool AwaitChange(const char* what, const std::atomic<std::uint32_t>& word, std::uint32_t value,
                 Until until = {}, bool suspends = MaySuspendForHolder());
// It uses only the address, so the word may be gone.
void AnnounceChange(const void* word);

// The same for a word of libstdc++'s. A library's hidden copy of that knows nothing of rooms, so
// these use the futex itself wherever they can.
bool AwaitChangeOfFutex(const char* what, const std::atomic<std::uint32_t>& word,
                        std::uint32_t value, Until until, bool suspends);
void AnnounceChangeOfFutex(const void* word);

// The last step of a try that has failed, so that a loop of them lets the holder run.
void GiveWayIfBusyWaiting();

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_SLEEPER_H_
