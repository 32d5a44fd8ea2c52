// Counts the locks that belong to a kernel thread, for caller.h. They work as before.

#include <pthread.h>
#include <threads.h>

#include <cstdio>

#include "uk/syscalls/internal/interpose/define.h"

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

}  // namespace

// NOLINTBEGIN(bugprone-macro-parentheses): Lock is a type.
#define UK_COUNT(Note, name, Lock) \
  UK_INTERPOSE(int, name, (Lock * lock)) { return Note(next_##name(lock)); }
#define UK_COUNT_TIMED(name, Lock)                                \
  UK_INTERPOSE(int, name, (Lock * lock, const timespec* until)) { \
    return Took(next_##name(lock, until));                        \
  }
#define UK_COUNT_CLOCKED(name, Lock)                                               \
  UK_INTERPOSE(int, name, (Lock * lock, clockid_t clock, const timespec* until)) { \
    return Took(next_##name(lock, clock, until));                                  \
  }
// NOLINTEND(bugprone-macro-parentheses)

UK_COUNT(Took, pthread_mutex_lock, pthread_mutex_t)
UK_COUNT(Took, pthread_mutex_trylock, pthread_mutex_t)
UK_COUNT_TIMED(pthread_mutex_timedlock, pthread_mutex_t)
UK_COUNT_CLOCKED(pthread_mutex_clocklock, pthread_mutex_t)
UK_COUNT(Gave, pthread_mutex_unlock, pthread_mutex_t)

UK_COUNT(Took, pthread_rwlock_rdlock, pthread_rwlock_t)
UK_COUNT(Took, pthread_rwlock_wrlock, pthread_rwlock_t)
UK_COUNT(Took, pthread_rwlock_tryrdlock, pthread_rwlock_t)
UK_COUNT(Took, pthread_rwlock_trywrlock, pthread_rwlock_t)
UK_COUNT_TIMED(pthread_rwlock_timedrdlock, pthread_rwlock_t)
UK_COUNT_TIMED(pthread_rwlock_timedwrlock, pthread_rwlock_t)
UK_COUNT_CLOCKED(pthread_rwlock_clockrdlock, pthread_rwlock_t)
UK_COUNT_CLOCKED(pthread_rwlock_clockwrlock, pthread_rwlock_t)
UK_COUNT(Gave, pthread_rwlock_unlock, pthread_rwlock_t)

UK_COUNT(Took, pthread_spin_lock, pthread_spinlock_t)
UK_COUNT(Took, pthread_spin_trylock, pthread_spinlock_t)
UK_COUNT(Gave, pthread_spin_unlock, pthread_spinlock_t)

static_assert(thrd_success == 0);
UK_COUNT(Took, mtx_lock, mtx_t)
UK_COUNT(Took, mtx_trylock, mtx_t)
UK_COUNT_TIMED(mtx_timedlock, mtx_t)
UK_COUNT(Gave, mtx_unlock, mtx_t)

UK_COUNT(Took, ftrylockfile, FILE)

UK_INTERPOSE(void, flockfile, (FILE * file)) {
  next_flockfile(file);
  NoteLocked();
}

UK_INTERPOSE(void, funlockfile, (FILE * file)) {
  next_funlockfile(file);
  NoteUnlocked();
}

UK_INTERPOSE(int, pthread_once, (pthread_once_t * once, void (*routine)())) {
  const Locked locked;
  return next_pthread_once(once, routine);
}

UK_INTERPOSE(void, call_once, (::once_flag * once, void (*routine)())) {
  const Locked locked;
  next_call_once(once, routine);
}

}  // namespace uk::internal::interpose
