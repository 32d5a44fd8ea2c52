// The garbage queue: detached threads that have ended. A thread cannot release the stack that it is
// running on, so its cpu_vp's dispatcher does.

#ifndef UK_SCHED_INTERNAL_CPU_VP_GARBAGE_QUEUE_H_
#define UK_SCHED_INTERNAL_CPU_VP_GARBAGE_QUEUE_H_

#include <utility>

#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {

class GarbageQueue {
 public:
  bool empty() const { return newest_ == nullptr; }
  void Push(Thread& thread) { thread.next = std::exchange(newest_, &thread); }
  Thread& Pop() { return *std::exchange(newest_, newest_->next); }

 private:
  Thread* newest_ = nullptr;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_GARBAGE_QUEUE_H_
