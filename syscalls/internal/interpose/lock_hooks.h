// What //syscalls:interpose_locks takes over from the plain interposer, which has its own versions
// of these calls only to count locks. Each is null unless that library is linked.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_LOCK_HOOKS_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_LOCK_HOOKS_H_

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <ctime>

namespace uk::internal::interpose {

// When a wait gives up.
struct Until {
  const timespec* time = nullptr;  // Null for never.
  clockid_t clock = CLOCK_REALTIME;
};

// Robust, with a priority protocol, shared between processes, or destroyed.
inline bool IsLeftToLibc(const pthread_mutex_t* mutex) {
  return (mutex->__data.__kind & 0xf0) != 0;
}
inline bool IsLeftToLibc(const pthread_rwlock_t* lock) { return lock->__data.__shared != 0; }

// These return 0 or the error. `caller` is the return address of the interposed function.
[[gnu::weak]] int LockMutex(pthread_mutex_t* mutex, Until until, const void* caller);
[[gnu::weak]] int TryLockMutex(pthread_mutex_t* mutex, const void* caller);
[[gnu::weak]] int UnlockMutex(pthread_mutex_t* mutex);

[[gnu::weak]] int LockToRead(pthread_rwlock_t* lock, Until until);
[[gnu::weak]] int LockToWrite(pthread_rwlock_t* lock, Until until);
[[gnu::weak]] int TryLockToRead(pthread_rwlock_t* lock);
[[gnu::weak]] int TryLockToWrite(pthread_rwlock_t* lock);
[[gnu::weak]] int UnlockReadWrite(pthread_rwlock_t* lock);

[[gnu::weak]] int RunOnce(pthread_once_t* once, void (*routine)());

// Around a static's initialiser, on the thread that runs it.
[[gnu::weak]] void BeginInitialiser();
[[gnu::weak]] void EndInitialiser();
// In place of libstdc++'s futex calls on its guard.
[[gnu::weak]] void AwaitGuard(const std::atomic<std::uint32_t>& guard, std::uint32_t state);
[[gnu::weak]] void WakeGuardsWaiters(const void* guard);

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_LOCK_HOOKS_H_
