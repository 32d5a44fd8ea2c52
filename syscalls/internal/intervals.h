// Waiting for something of which the kernel gives no event.

#ifndef UK_SYSCALLS_INTERNAL_INTERVALS_H_
#define UK_SYSCALLS_INTERNAL_INTERVALS_H_

#include <algorithm>

#include "uk/sync/internal/interface.h"

namespace uk::internal {

// The pauses between one caller's attempts. They start short, and grow to 20 ms.
class Intervals {
 public:
  // When to try again.
  Deadline Next(Deadline deadline) {
    pause_ = std::min(2 * pause_, absl::Milliseconds(20));
    return std::min<Deadline>(deadline, pause_);
  }

  // Waits until then. Returns minus the error if the thread is cancelled or signalled, and else 0.
  int Pause(const char* what, Deadline deadline = {}) {
    const Wait wait{.what = what, .deadline = Next(deadline)};
    Parker& parker = Parker::Current();
    parker.Arm(wait);
    const WaitStatus status = parker.Park(wait);
    return -ToErrno(status == WaitStatus::kTimedOut ? parker.CheckCancelled() : status);
  }

 private:
  absl::Duration pause_ = absl::Microseconds(50);
};

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_INTERVALS_H_
