// POSIX semaphores that one process has to itself. A permit goes to the first waiter, or else a
// thread that posts and waits again would always take it back before a neighbour could run.

#include <pthread.h>
#include <semaphore.h>

#include <climits>
#include <memory>

#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/locks/sleeper.h"
#include "uk/syscalls/internal/locks/until.h"
#include "uk/syscalls/internal/result.h"

namespace uk::internal::interpose {
namespace {

// A sem_t, as we use it.
struct [[gnu::may_alias]] SemaphoreState {
  static constexpr std::uint64_t kPermits = 0xffffffff;
  static constexpr std::uint64_t kHasWaiters = kPermits + 1;  // Changed under the room's lock.
  static constexpr std::uint64_t kOurs = 0x756b'7365'6d61'7068;

  static SemaphoreState& Of(sem_t* semaphore) {
    return *reinterpret_cast<SemaphoreState*>(semaphore);
  }

  bool is_libcs() const { return tag != kOurs; }

  bool TryTake(std::uint64_t flags_to_clear = 0) {
    for (std::uint64_t seen = word.load(std::memory_order_relaxed); (seen & kPermits) != 0;) {
      if (word.compare_exchange_weak(seen, (seen - 1) & ~flags_to_clear)) return true;
    }
    return false;
  }

  std::atomic<std::uint64_t> word;
  std::uint64_t unused[2];
  std::uint64_t tag;  // libc leaves these bytes alone, and a named semaphore has zeros there.
};

static_assert(sizeof(SemaphoreState) == sizeof(sem_t));

bool TakeForGuest(void* semaphore, bool last) {
  return static_cast<SemaphoreState*>(semaphore)->TryTake(last ? SemaphoreState::kHasWaiters : 0);
}

[[gnu::noinline]] int AwaitPermit(SemaphoreState& semaphore, Until until) {
  Sleeper sleeper("POSIX semaphore", &semaphore, Purpose::kPermit, until);
  {
    Room room(&semaphore, Purpose::kPermit);
    // A post that comes after the flag is set looks into the room.
    semaphore.word.fetch_or(SemaphoreState::kHasWaiters);
    if (TakeForGuest(&semaphore, room.empty())) return 0;
    sleeper.Enter(room, TakeForGuest);
  }
  const int error = sleeper.Sleep();
  if (error == 0) return 0;
  if (Room room(&semaphore, Purpose::kPermit); room.empty()) {
    semaphore.word.fetch_and(~SemaphoreState::kHasWaiters);
  }
  return ToPosix<int>(-error);
}

int Take(sem_t* native, Until until) {
  if (!IsValid(until)) return ToPosix<int>(-EINVAL);
  pthread_testcancel();
  SemaphoreState& semaphore = SemaphoreState::Of(native);
  return semaphore.TryTake() ? 0 : AwaitPermit(semaphore, until);
}

}  // namespace

UK_INTERPOSE(int, sem_init, (sem_t * native, int shared, unsigned permits)) {
  SemaphoreState& semaphore = SemaphoreState::Of(native);
  semaphore.tag = 0;
  if (shared != 0 || permits > SEM_VALUE_MAX) return next_sem_init(native, shared, permits);
  semaphore.word.store(permits, std::memory_order_relaxed);
  semaphore.tag = SemaphoreState::kOurs;
  return 0;
}

UK_INTERPOSE(int, sem_destroy, (sem_t * native)) {
  return SemaphoreState::Of(native).is_libcs() ? next_sem_destroy(native) : 0;
}

UK_INTERPOSE(int, sem_getvalue, (sem_t * native, int* permits)) {
  const SemaphoreState& semaphore = SemaphoreState::Of(native);
  if (semaphore.is_libcs()) return next_sem_getvalue(native, permits);
  *permits = static_cast<int>(semaphore.word.load() & SemaphoreState::kPermits);
  return 0;
}

// Safe in a signal handler.
UK_INTERPOSE(int, sem_post, (sem_t * native)) {
  SemaphoreState& semaphore = SemaphoreState::Of(native);
  if (semaphore.is_libcs()) return next_sem_post(native);
  std::uint64_t seen = semaphore.word.load(std::memory_order_relaxed);
  do {
    if ((seen & SemaphoreState::kPermits) == SEM_VALUE_MAX) return ToPosix<int>(-EOVERFLOW);
  } while (!semaphore.word.compare_exchange_weak(seen, seen + 1));
  if ((seen & SemaphoreState::kHasWaiters) != 0) Room::HandOutPermits(native);
  return 0;
}

UK_INTERPOSE(int, sem_trywait, (sem_t * native)) {
  SemaphoreState& semaphore = SemaphoreState::Of(native);
  if (semaphore.is_libcs()) return next_sem_trywait(native);
  if (semaphore.TryTake()) return 0;
  GiveWayIfBusyWaiting();
  return ToPosix<int>(-EAGAIN);
}

UK_INTERPOSE(int, sem_wait, (sem_t * native)) {
  return SemaphoreState::Of(native).is_libcs() ? next_sem_wait(native) : Take(native, {});
}

UK_INTERPOSE(int, sem_timedwait, (sem_t * native, const timespec* time)) {
  return SemaphoreState::Of(native).is_libcs() ? next_sem_timedwait(native, time)
                                               : Take(native, {time});
}

UK_INTERPOSE(int, sem_clockwait, (sem_t * native, clockid_t clock, const timespec* time)) {
  return SemaphoreState::Of(native).is_libcs() ? next_sem_clockwait(native, clock, time)
                                               : Take(native, {time, clock});
}

}  // namespace uk::internal::interpose
