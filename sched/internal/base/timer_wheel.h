// Deadlines, exact to the nanosecond, added and removed in constant time.

#ifndef UK_SCHED_INTERNAL_BASE_TIMER_WHEEL_H_
#define UK_SCHED_INTERNAL_BASE_TIMER_WHEEL_H_

#include <array>
#include <cstdint>

#include "uk/sync/deadline.h"

namespace uk::internal {

class Parker;

struct Timer {
  Deadline deadline;
  Parker* parker = nullptr;
  Timer* next = nullptr;  // Null unless it is in a wheel.
  Timer* previous = nullptr;

  bool armed() const { return next != nullptr; }
};

// Times are read as base-64 numbers. No timer is earlier than `base_`; its level is the highest
// digit in which it differs from `base_`, and its bucket is its own digit there. The first occupied
// bucket thus holds the earliest timer. When that bucket falls due, `base_` moves into it and its
// timers drop to lower levels. Most timers are removed long before that. Not thread-safe.
class TimerWheel {
 public:
  bool empty() const { return levels_ == 0; }

  void Add(Timer& timer);
  void Remove(Timer& timer);

  // Never later than the earliest timer, and cheap.
  Deadline bound() const { return bound_; }

  // Makes bound() exact, unless many timers share a bucket, and returns it.
  Deadline Tighten();

  // Removes the earliest timer that is due at `now`, if any.
  Timer* PopExpired(Deadline now);

 private:
  static constexpr int kDigitBits = 6;
  static constexpr int kDigits = 64;
  static constexpr int kLevels = 11;

  int BucketOf(const Timer& timer) const;
  int FirstBucket() const;
  void MarkEmpty(int bucket);

  std::uint64_t base_ = 0;
  Deadline bound_;
  std::uint32_t levels_ = 0;  // A bit for each level that has a timer.
  std::array<std::uint64_t, kLevels> occupied_{};
  std::array<Timer*, std::size_t{kLevels} * kDigits> buckets_{};  // Circular lists, oldest first.
};

// A reactive vp, which keeps deadlines for the cpu_vps. At a timer's deadline it claims and unparks
// the parker. Thread-safe.
class TimerHost {
 public:
  virtual void Arm(Timer& timer) = 0;
  // The host does not touch the timer or its parker afterwards.
  virtual void Disarm(Timer& timer) = 0;

 protected:
  ~TimerHost() = default;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_TIMER_WHEEL_H_
