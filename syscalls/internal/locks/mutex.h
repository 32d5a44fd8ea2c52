#ifndef UK_SYSCALLS_INTERNAL_LOCKS_MUTEX_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_MUTEX_H_

#include <pthread.h>

namespace uk::internal::interpose {

// Whether it is robust, has a priority protocol, is shared between processes, or is destroyed.
inline bool IsLeftToLibc(const pthread_mutex_t* mutex) {
  return (mutex->__data.__kind & 0xf0) != 0;
}

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_MUTEX_H_
