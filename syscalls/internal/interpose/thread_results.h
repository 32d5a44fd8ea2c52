// From the result of a pthread function to that of its twin in C11's <threads.h>.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_

#include <threads.h>

#include <cerrno>

namespace uk::internal::interpose {

inline int ToThreadResult(int error) {
  if (error == 0) return thrd_success;
  if (error == EBUSY) return thrd_busy;
  return error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_THREAD_RESULTS_H_
