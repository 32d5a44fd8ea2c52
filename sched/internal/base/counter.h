#ifndef UK_SCHED_INTERNAL_BASE_COUNTER_H_
#define UK_SCHED_INTERNAL_BASE_COUNTER_H_

#include <atomic>
#include <cstdint>

namespace uk::internal {

// Written by one kernel thread at a time, at the cost of a plain variable, and read by any.
class Counter {
 public:
  void Set(std::uint64_t value) { value_.store(value, std::memory_order_release); }
  void operator++() { Set(value_.load(std::memory_order_relaxed) + 1); }
  void operator--() { Set(value_.load(std::memory_order_relaxed) - 1); }
  std::uint64_t get() const { return value_.load(); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_COUNTER_H_
