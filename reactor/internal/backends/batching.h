// Decides when an idle ring should wait for several arrivals, and not wake for the first.
//
// A cpu_vp that is just a little faster than its clients sleeps and wakes for every few requests,
// which costs it and the sender more than the requests' own work in user space. Lingering briefly
// makes a batch, but delays the first arrival. That is worth it only if both of these hold:
//  - arrivals are so frequent that a batch fills in time;
//  - they come from many connections, so clients have other work than waiting for this batch. The
//    measure is how many other arrivals a wait sees before its own, which idle connections leave
//    out and one fast connection keeps at zero.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_BATCHING_H_
#define UK_REACTOR_INTERNAL_BACKENDS_BATCHING_H_

#include <chrono>
#include <cstdint>

namespace uk::internal {

class Batching {
 public:
  using Clock = std::chrono::steady_clock;

  static constexpr unsigned kBatch = 32;
  static constexpr std::chrono::microseconds kMaxLinger{300};

  bool lingers() const { return lingers_; }

  // While it lingers: the mean time between two arrivals.
  Clock::duration gap() const { return gap_; }

  // Whether arrivals have lately come at 20,000 a second or more, from however few connections.
  bool IsFrequent(Clock::time_point now) const {
    return frequent_ && now - reviewed_ <= 2 * kWindow * kFrequentGap;
  }

  // What a wait keeps from its start, for NoteArrival.
  std::uint32_t mark() const { return arrivals_; }

  // True if Review is due.
  bool NoteArrival(std::uint32_t mark) {
    if (arrivals_ - mark >= kManyConnections) ++among_many_;
    return ++arrivals_ % kWindow == 0;
  }

  void Review(Clock::time_point now) {
    lingers_ = now - reviewed_ <= kWindow * kMaxGap && among_many_ >= kWindow * 3 / 4;
    gap_ = (now - reviewed_) / kWindow;
    frequent_ = now - reviewed_ <= kWindow * kFrequentGap;
    reviewed_ = now;
    among_many_ = 0;
  }

  // A linger got nothing, so the load has gone.
  void NoteLull() { lingers_ = false; }

 private:
  static constexpr std::uint32_t kWindow = 512;
  static constexpr std::uint32_t kManyConnections = 64;
  static constexpr std::chrono::microseconds kMaxGap{20};
  static constexpr std::chrono::microseconds kFrequentGap{50};

  std::uint32_t arrivals_ = 0;
  std::uint32_t among_many_ = 0;
  bool lingers_ = false;
  bool frequent_ = false;
  Clock::duration gap_{};
  Clock::time_point reviewed_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_BATCHING_H_
