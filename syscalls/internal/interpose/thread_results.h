// Between a pthread function and its twin in C11's <threads.h>: their objects and their results.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_

#include <pthread.h>
#include <threads.h>

#include <cerrno>

namespace uk::internal::interpose {

// C11's types are pthread's under other names.
inline pthread_mutex_t* Native(mtx_t* mutex) { return reinterpret_cast<pthread_mutex_t*>(mutex); }
inline pthread_cond_t* Native(cnd_t* condition) {
  return reinterpret_cast<pthread_cond_t*>(condition);
}

inline int ToThreadResult(int error) {
  if (error == 0) return thrd_success;
  if (error == EBUSY) return thrd_busy;
  return error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_
