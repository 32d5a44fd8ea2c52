// The input queue: started threads that other kernel threads have woken for a cpu_vp, or sent to
// it.

#ifndef UK_SCHED_INTERNAL_CPU_VP_INPUT_QUEUE_H_
#define UK_SCHED_INTERNAL_CPU_VP_INPUT_QUEUE_H_

#include <atomic>

#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {

// A lock-free stack with one consumer, which takes all of it at once and so has no ABA problem.
// Push and empty are seq_cst for the sleep handshake.
class InputQueue {
 public:
  bool empty() const { return newest_.load() == nullptr; }

  void Push(Thread& thread) {
    thread.next_input = newest_.load(std::memory_order_relaxed);
    while (!newest_.compare_exchange_weak(thread.next_input, &thread)) {
    }
  }

  // Linked through `next_input`, newest first.
  Thread* TakeAll() { return newest_.exchange(nullptr, std::memory_order_acquire); }

 private:
  std::atomic<Thread*> newest_{nullptr};
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_INPUT_QUEUE_H_
