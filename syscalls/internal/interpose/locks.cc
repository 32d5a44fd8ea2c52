// Counts the locks that belong to a kernel thread, for caller.h. They work as before. Those that a
// hook takes over belong to a user thread instead.

#include <pthread.h>
#include <threads.h>

#include <cstdio>

#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/lock_hooks.h"
#include "uk/syscalls/internal/interpose/thread_results.h"

namespace uk::internal::interpose {
namespace {

int Took(int result) {
  if (result == 0 || result == EOWNERDEAD) NoteLocked();
  return result;
}

int Gave(int result) {
  if (result == 0) NoteUnlocked();
  return result;
}

int AsIs(int result) { return result; }

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and lists.
#define UK_COUNT(Note, name, Lock) \
  UK_INTERPOSE(int, name, (Lock * lock)) { return Note(next_##name(lock)); }

// Both ways are tail calls, so that this needs no frame.
#define UK_HOOK_OR_COUNT(Note, name, parameters, arguments, Translate, Hook, native, ...)        \
  UK_DEFINE_NEXT(int, name, parameters)                                                          \
  [[gnu::noinline]] static int counted_##name parameters { return Note(next_##name arguments); } \
  UK_REPLACE(int, name, parameters) {                                                            \
    if (Hook == nullptr || IsLeftToLibc(native)) return counted_##name arguments;                \
    return Translate(Hook(native __VA_OPT__(, ) __VA_ARGS__));                                   \
  }

#define UK_PLAIN(Note, name, Lock, Hook, ...) \
  UK_HOOK_OR_COUNT(Note, name, (Lock * lock), (lock), AsIs, Hook, lock __VA_OPT__(, ) __VA_ARGS__)

// The three forms of a call that waits. `prefix` and `suffix` are the parts of their names.
#define UK_WAITING(prefix, suffix, Lock, Hook, ...)                                                \
  UK_PLAIN(Took, prefix##suffix, Lock, Hook, Until() __VA_OPT__(, ) __VA_ARGS__)                   \
  UK_HOOK_OR_COUNT(Took, prefix##timed##suffix, (Lock * lock, const timespec* time), (lock, time), \
                   AsIs, Hook, lock, Until{time} __VA_OPT__(, ) __VA_ARGS__)                       \
  UK_HOOK_OR_COUNT(Took, prefix##clock##suffix, (Lock * lock, clockid_t id, const timespec* time), \
                   (lock, id, time), AsIs, Hook, lock, Until{time, id} __VA_OPT__(, ) __VA_ARGS__)
// NOLINTEND(bugprone-macro-parentheses)

#define UK_CALLER __builtin_return_address(0)

UK_WAITING(pthread_mutex_, lock, pthread_mutex_t, LockMutex, UK_CALLER)
UK_PLAIN(Took, pthread_mutex_trylock, pthread_mutex_t, TryLockMutex, UK_CALLER)
UK_PLAIN(Gave, pthread_mutex_unlock, pthread_mutex_t, UnlockMutex)

UK_WAITING(pthread_rwlock_, rdlock, pthread_rwlock_t, LockToRead)
UK_WAITING(pthread_rwlock_, wrlock, pthread_rwlock_t, LockToWrite)
UK_PLAIN(Took, pthread_rwlock_tryrdlock, pthread_rwlock_t, TryLockToRead)
UK_PLAIN(Took, pthread_rwlock_trywrlock, pthread_rwlock_t, TryLockToWrite)
UK_PLAIN(Gave, pthread_rwlock_unlock, pthread_rwlock_t, UnlockReadWrite)

UK_COUNT(Took, pthread_spin_lock, pthread_spinlock_t)
UK_COUNT(Took, pthread_spin_trylock, pthread_spinlock_t)
UK_COUNT(Gave, pthread_spin_unlock, pthread_spinlock_t)

static_assert(thrd_success == 0);
UK_HOOK_OR_COUNT(Took, mtx_lock, (mtx_t * lock), (lock), ToThreadResult, LockMutex, Native(lock),
                 Until(), UK_CALLER)
UK_HOOK_OR_COUNT(Took, mtx_timedlock, (mtx_t * lock, const timespec* time), (lock, time),
                 ToThreadResult, LockMutex, Native(lock), Until{time}, UK_CALLER)
UK_HOOK_OR_COUNT(Took, mtx_trylock, (mtx_t * lock), (lock), ToThreadResult, TryLockMutex,
                 Native(lock), UK_CALLER)
UK_HOOK_OR_COUNT(Gave, mtx_unlock, (mtx_t * lock), (lock), ToThreadResult, UnlockMutex,
                 Native(lock))

UK_COUNT(Took, ftrylockfile, FILE)

UK_INTERPOSE(void, flockfile, (FILE * file)) {
  next_flockfile(file);
  NoteLocked();
}

UK_INTERPOSE(void, funlockfile, (FILE * file)) {
  next_funlockfile(file);
  NoteUnlocked();
}

UK_DEFINE_NEXT(int, pthread_once, (pthread_once_t*, void (*)()))

[[gnu::noinline]] static int CountedOnce(pthread_once_t* once, void (*routine)()) {
  const Locked locked;
  return next_pthread_once(once, routine);
}

UK_REPLACE(int, pthread_once, (pthread_once_t * once, void (*routine)())) {
  return RunOnce != nullptr ? RunOnce(once, routine) : CountedOnce(once, routine);
}

UK_REPLACE(void, call_once, (::once_flag * once, void (*routine)())) {
  interposed_pthread_once(&once->__data, routine);
}

}  // namespace uk::internal::interpose
