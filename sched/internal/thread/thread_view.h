// A user thread as the components above sched see it. Its record's fields stay sched's own.

#ifndef UK_SCHED_INTERNAL_THREAD_THREAD_VIEW_H_
#define UK_SCHED_INTERNAL_THREAD_THREAD_VIEW_H_

#include <cstdint>

#include "uk/sync/internal/interface.h"

namespace uk::internal {

class TimerHost;

// Every one is a Thread. Only the thread itself and its cpu_vp's dispatcher may use these.
class ThreadView : public Parker {
 public:
  // The calling user thread, or null on a kernel thread or in a dispatcher.
  static ThreadView* Current();

  // Whether it may be on another cpu_vp when its next wait ends.
  bool MayMigrate() const;
  // Whether it stays on its cpu_vp for good, even while it rests.
  bool IsSettled() const;
  // Whether its function returns a Turn, and so may have been woken from a rest.
  bool TakesTurns() const;

  // It does not migrate while it has a pin.
  void AddPin();
  void RemovePin();

  // How many locks of its kernel thread it holds. While that is not zero it neither gives way nor
  // moves, and interposed calls are libc's own.
  std::uint16_t& KernelLocks();

  // The reactive vp that keeps the deadline of its next wait, and picks its cpu_vp if it migrates.
  TimerHost* Host() const;
  void SetHost(TimerHost* host);

  // For any waker: an Unpark that takes no lock and leaves the run queue alone, and so is safe in a
  // signal handler.
  void UnparkByPost();

  const char* GivenName() const;
  // Whether it was created with a CreationObserver, as the C API does.
  bool WasObserved() const;

  // For the running thread: addresses that its cpu_vp is about to touch, to prefetch and not to
  // read. The next thread runs too soon to gain, so these lie further on in the run queue.
  struct Upcoming {
    const void* wait;    // On the stack of the thread after the next.
    const void* thread;  // The record of the one after that.
  };
  Upcoming LookAhead() const;

 protected:
  using Parker::Parker;
  ~ThreadView() = default;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_THREAD_VIEW_H_
