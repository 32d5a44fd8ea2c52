// A duration from which deadlines are made cheaply, for limits that are set often and seldom
// reached.
//
//   const uk::CoarseTimeout idle_timeout(absl::Seconds(60));
//   while (socket.Recv(buffer, idle_timeout.FromNow()) > 0) { ... }
//
// It reads the kernel's coarse clock, which costs a fifth as much as the exact one. That clock runs
// a few ticks behind, so 100 ms are added: a deadline is not early, but up to that much late. In a
// simulation it is exact.

#ifndef UK_SYNC_COARSE_TIMEOUT_H_
#define UK_SYNC_COARSE_TIMEOUT_H_

#include <cstdint>

#include "absl/time/time.h"
#include "uk/sync/deadline.h"

namespace uk {

class CoarseTimeout {
 public:
  // A negative duration counts as zero. One too large to count in nanoseconds means never.
  explicit CoarseTimeout(absl::Duration duration = absl::InfiniteDuration());

  Deadline FromNow() const;

 private:
  std::int64_t nanoseconds_;
};

}  // namespace uk

#endif  // UK_SYNC_COARSE_TIMEOUT_H_
