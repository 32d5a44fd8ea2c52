#include "uk/sched/internal/base/timer_wheel.h"

#include <algorithm>
#include <bit>

namespace uk::internal {

int TimerWheel::BucketOf(const Timer& timer) const {
  const std::uint64_t time = timer.deadline.nanoseconds();
  const int level = (63 - std::countl_zero((time ^ base_) | 1)) / kDigitBits;
  return level * kDigits + static_cast<int>((time >> (level * kDigitBits)) % kDigits);
}

int TimerWheel::FirstBucket() const {
  const int level = std::countr_zero(levels_);
  return level * kDigits + std::countr_zero(occupied_[level]);
}

void TimerWheel::MarkEmpty(int bucket) {
  const int level = bucket / kDigits;
  buckets_[bucket] = nullptr;
  occupied_[level] &= ~(std::uint64_t{1} << (bucket % kDigits));
  if (occupied_[level] == 0) levels_ &= ~(1U << level);
}

void TimerWheel::Add(Timer& timer) {
  timer.deadline =
      std::max(timer.deadline, Deadline::FromNanoseconds(static_cast<std::int64_t>(base_)));
  bound_ = std::min(bound_, timer.deadline);
  const int bucket = BucketOf(timer);
  if (Timer* first = buckets_[bucket]; first != nullptr) {
    timer.next = first;
    timer.previous = first->previous;
    first->previous = timer.previous->next = &timer;
  } else {
    buckets_[bucket] = timer.next = timer.previous = &timer;
    occupied_[bucket / kDigits] |= std::uint64_t{1} << (bucket % kDigits);
    levels_ |= 1U << (bucket / kDigits);
  }
}

void TimerWheel::Remove(Timer& timer) {
  const int bucket = BucketOf(timer);
  if (timer.next == &timer) {
    MarkEmpty(bucket);
  } else {
    timer.previous->next = timer.next;
    timer.next->previous = timer.previous;
    if (buckets_[bucket] == &timer) buckets_[bucket] = timer.next;
  }
  timer.next = nullptr;
}

Deadline TimerWheel::Tighten() {
  if (empty()) return bound_ = Deadline::Never();
  constexpr int kMaxScan = 8;
  const int bucket = FirstBucket();
  const Timer* const first = buckets_[bucket];
  bound_ = first->deadline;
  int scanned = 1;
  for (const Timer* timer = first->next; timer != first; timer = timer->next) {
    if (++scanned > kMaxScan) {
      const int shift = bucket / kDigits * kDigitBits;
      return bound_ = Deadline::FromNanoseconds(first->deadline.nanoseconds() >> shift << shift);
    }
    bound_ = std::min(bound_, timer->deadline);
  }
  return bound_;
}

Timer* TimerWheel::PopExpired(Deadline now) {
  while (bound_ <= now && Tighten() <= now) {
    const int bucket = FirstBucket();
    Timer* timer = buckets_[bucket];
    if (bucket < kDigits || timer->next == timer) {
      Remove(*timer);
      base_ = timer->deadline.nanoseconds();
      return timer;
    }
    base_ = bound_.nanoseconds();
    MarkEmpty(bucket);
    timer->previous->next = nullptr;
    while (timer != nullptr) {
      Timer* const next = timer->next;
      Add(*timer);
      timer = next;
    }
  }
  return nullptr;
}

}  // namespace uk::internal
