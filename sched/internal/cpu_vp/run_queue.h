// The run queue: the ring of a cpu_vp's ready threads. Only that cpu_vp touches it.

#ifndef UK_SCHED_INTERNAL_CPU_VP_RUN_QUEUE_H_
#define UK_SCHED_INTERNAL_CPU_VP_RUN_QUEUE_H_

#include <cstdint>

#include "uk/sched/internal/base/counter.h"
#include "uk/sched/internal/thread/user_thread.h"

namespace uk::internal {

// The dispatcher is a permanent member, so there is always a next thread.
class RunQueue {
 public:
  explicit RunQueue(Thread& dispatcher) : last_(&dispatcher) { dispatcher.next = &dispatcher; }

  Thread& current() const { return *last_->next; }
  Thread& last() const { return *last_; }
  bool current_is_alone() const { return last_->next == last_; }

  // Without the dispatcher. Any kernel thread may ask.
  std::uint64_t size() const { return size_.get(); }

  // The same. The answer may be out of date, and is good only for comparing.
  [[gnu::no_sanitize_thread]] const Thread* PeekCurrent() const {
    const Thread* const last = *static_cast<Thread* const volatile*>(&last_);
    return *static_cast<Thread* const volatile*>(&last->next);
  }

  // These three make the next thread current and return it.
  Thread& Advance() { return AdvanceFrom(current()); }
  Thread& AdvanceFrom(Thread& current) {
    last_ = &current;
    return *current.next;
  }
  Thread& RemoveCurrent() {
    --size_;
    return *(last_->next = current().next);
  }

  // Adds a thread that runs after all the others.
  void PushBack(Thread& thread) {
    Link(*last_, thread);
    last_ = &thread;
  }

  // Adds a thread that runs right after the current one.
  void PushNext(Thread& thread) {
    Thread& first = current();
    if (&first == last_) last_ = &thread;
    Link(first, thread);
  }

  // Adds a thread and makes it current. The one that was current comes next.
  void PushCurrent(Thread& thread) { Link(*last_, thread); }

  // Removes the successor of `member`, which must not be the current thread.
  void RemoveAfter(Thread& member) {
    if (member.next == last_) last_ = &member;
    member.next = member.next->next;
    --size_;
  }

 private:
  void Link(Thread& member, Thread& thread) {
    thread.next = member.next;
    member.next = &thread;
    ++size_;
  }

  Thread* last_;  // The one before the current thread.
  Counter size_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_RUN_QUEUE_H_
