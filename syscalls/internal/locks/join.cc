// Joining a kernel thread, which is also how the future of std::async waits. Nothing but a futex
// tells of a kernel thread's end, so a user thread asks at intervals.

#include <pthread.h>
#include <threads.h>

#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/thread_results.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/locks/until.h"

namespace uk::internal::interpose {

UK_DEFINE_NEXT(int, pthread_timedjoin_np, (pthread_t, void**, const timespec*))

namespace {

int Join(pthread_t thread, void** result, Until until) {
  const StayPut stay_put;
  const Deadline deadline = ToDeadline(until);
  for (Intervals intervals;;) {
    // Unlike pthread_tryjoin_np, this refuses a detached thread and the caller's own.
    constexpr timespec kLongAgo{};
    const int error = next_pthread_timedjoin_np(thread, result, &kLongAgo);
    if (error != ETIMEDOUT || deadline.HasPassed()) return error;
    const Wait wait{
        .what = "pthread join", .interruptible = false, .deadline = intervals.Next(deadline)};
    Parker& parker = Parker::Current();
    parker.Arm(wait);
    parker.Park(wait);
  }
}

}  // namespace

UK_INTERPOSE(int, pthread_join, (pthread_t thread, void** result)) {
  return MaySuspend() ? Join(thread, result, {}) : next_pthread_join(thread, result);
}

UK_REPLACE(int, pthread_timedjoin_np, (pthread_t thread, void** result, const timespec* time)) {
  return MaySuspend() && IsValid(Until{time}) ? Join(thread, result, {time})
                                              : next_pthread_timedjoin_np(thread, result, time);
}

UK_INTERPOSE(int, pthread_clockjoin_np,
             (pthread_t thread, void** result, clockid_t clock, const timespec* time)) {
  return MaySuspend() && IsValid(Until{time, clock})
             ? Join(thread, result, {time, clock})
             : next_pthread_clockjoin_np(thread, result, clock, time);
}

UK_INTERPOSE(int, thrd_join, (thrd_t thread, int* result)) {
  if (!MaySuspend()) return next_thrd_join(thread, result);
  void* value = nullptr;
  const int error = Join(thread, &value, {});
  if (result != nullptr) *result = static_cast<int>(reinterpret_cast<std::uintptr_t>(value));
  return ToThreadResult(error);
}

}  // namespace uk::internal::interpose
