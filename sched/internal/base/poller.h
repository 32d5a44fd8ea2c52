// How a dispatcher looks for I/O and sleeps. The default has no I/O and sleeps on a futex.

#ifndef UK_SCHED_INTERNAL_BASE_POLLER_H_
#define UK_SCHED_INTERNAL_BASE_POLLER_H_

#include <atomic>
#include <cstddef>

#include "uk/arch/internal/interface.h"
#include "uk/sync/deadline.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

// Belongs to one cpu_vp. Only Interrupt and the two calls on watches come from other kernel
// threads.
class Poller {
 public:
  virtual ~Poller() = default;

  // Unparks the threads whose I/O can go on, without blocking.
  virtual void Poll() = 0;

  // Sends what threads have left for it to send. Poll does that too, but Sleep does not.
  virtual void Flush() {}

  // Poll, but it blocks until there is such a thread, `deadline` or an Interrupt. It may return
  // early.
  virtual void Sleep(Deadline deadline) = 0;

  // Ends the current Sleep, or else the next.
  virtual void Interrupt() = 0;

  // The part of Poll that another kernel thread can do: it flushes, and serves the watches, which
  // are the waits of threads that roam.
  virtual void PollWatches() {}

  // A busy dispatcher polls only while one of these holds.
  bool has_waiters() const { return waiters_ != 0; }
  bool has_watches() const { return watch_count_.load(std::memory_order_relaxed) != 0; }

  // Whether this is the reactor's.
  bool does_io() const { return does_io_; }

 protected:
  explicit Poller(bool does_io) : does_io_(does_io) {}

  std::size_t waiters_ = 0;
  std::atomic<std::size_t> watch_count_{0};

 private:
  const bool does_io_;
};

// That of the calling cpu_vp, or null on any other kernel thread.
UK_DECLARE_THREAD_POINTER(Poller, uk_sched_poller, ThisPoller)

class FutexPoller final : public Poller {
 public:
  FutexPoller() : Poller(/*does_io=*/false) {}

  void Poll() override {}
  void Sleep(Deadline deadline) override { interrupted_.Wait(deadline); }
  void Interrupt() override { interrupted_.Post(); }

 private:
  FutexEvent interrupted_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_BASE_POLLER_H_
