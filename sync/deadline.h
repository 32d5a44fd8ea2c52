// The moment at which a wait gives up. Every call that takes one also takes a duration from now:
//
//   event.Wait(absl::Seconds(5));
//
// Name the deadline to make several calls share it:
//
//   const uk::Deadline deadline = absl::Seconds(5);
//   first.Wait(deadline);
//   second.Wait(deadline);
//
// The clock is CLOCK_MONOTONIC, or virtual time in a simulation. A wait never ends early. One whose
// deadline has passed still succeeds if it need not block.

#ifndef UK_SYNC_DEADLINE_H_
#define UK_SYNC_DEADLINE_H_

#include <chrono>
#include <compare>
#include <cstdint>
#include <limits>

#include "absl/time/time.h"
#include "uk/arch/platform.h"
#include "uk/sync/version.h"

namespace uk {

class Deadline {
 public:
  // Never.
  constexpr Deadline() = default;

  // `timeout` from now. One too large to count in nanoseconds means never.
  Deadline(absl::Duration timeout);  // NOLINT(google-explicit-constructor)

  template <typename Rep, typename Period>
  Deadline(std::chrono::duration<Rep, Period> timeout)  // NOLINT(google-explicit-constructor)
      : Deadline(absl::Seconds(std::chrono::duration<double>(timeout).count())) {}

  // Converted once: setting that clock afterwards does not move the deadline.
  template <typename Clock, typename Duration>
  Deadline(std::chrono::time_point<Clock, Duration> time)  // NOLINT(google-explicit-constructor)
      : Deadline(std::chrono::duration<long double>(time.time_since_epoch()) -
                 Clock::now().time_since_epoch()) {}

  static constexpr Deadline Never() { return {}; }
  // One that has always passed: try, but do not wait. Trying does not yield to other threads,
  // unless the caller is busy-waiting: for over 1 ms without a switch, 4,096 or more of its tries
  // have failed or have taken a lock ahead of a waiter.
  static constexpr Deadline Past() { return FromNanoseconds(0); }
  static Deadline Now();

  // From and to a reading of the clock.
  static constexpr Deadline FromNanoseconds(std::int64_t nanoseconds) {
    Deadline deadline;
    deadline.nanoseconds_ = nanoseconds < 0 ? 0 : nanoseconds;
    return deadline;
  }
  constexpr std::int64_t nanoseconds() const { return nanoseconds_; }

  constexpr bool is_never() const { return nanoseconds_ == kNever; }
  bool HasPassed() const { return !is_never() && (nanoseconds_ == 0 || *this <= Now()); }

  // Zero once it has passed, and infinite for Never().
  absl::Duration Remaining() const;

  // Moves a deadline without reading the clock. Saturates.
  Deadline operator+(absl::Duration duration) const;
  absl::Duration operator-(Deadline earlier) const;

  friend constexpr auto operator<=>(const Deadline&, const Deadline&) = default;

 private:
  static constexpr std::int64_t kNever = std::numeric_limits<std::int64_t>::max();

  std::int64_t nanoseconds_ = kNever;
};

}  // namespace uk

#endif  // UK_SYNC_DEADLINE_H_
