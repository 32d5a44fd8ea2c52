// How a thread rests on a descriptor, which sched knows nothing of. syscalls implements it.

#ifndef UK_SCHED_INTERNAL_THREAD_REST_WATCH_H_
#define UK_SCHED_INTERNAL_THREAD_REST_WATCH_H_

#include <cstddef>

#include "uk/sync/internal/interface.h"

namespace uk::internal {

// The descriptor's part in one rest. Its destructor withdraws it.
class RestWatch {
 public:
  static constexpr std::size_t kMaxSize = 136;

  virtual ~RestWatch() = default;

  // The caller is armed. Has it claimed once the descriptor is ready or closed, which may be at
  // once. False if nothing can watch the descriptor for a thread without a stack.
  virtual bool Start() = 0;

  // After a claim with kOk: whether that was for such a failure, found out late.
  virtual bool FailedLate() const = 0;

  // After either failure, and disarmed: waits as a blocking call does.
  virtual WaitStatus Await(const Wait& wait) = 0;

  // Asks the kernel.
  virtual bool IsReady() const = 0;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_REST_WATCH_H_
