// One thread's wait for the first of some requests, as its poller or reactive vp sees it.

#ifndef UK_REACTOR_INTERNAL_IO_WAITER_H_
#define UK_REACTOR_INTERNAL_IO_WAITER_H_

#include <atomic>
#include <cstddef>
#include <span>

#include "uk/reactor/internal/backends/backend.h"
#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

struct IoWaiter {
  IoWaiter(std::span<IoRequest> all, const Wait& how, const std::atomic<bool>& closed_flag)
      : parker(Parker::Current()), requests(all), wait(how), closed(closed_flag) {}

  void StartAll(Backend& backend) {
    outstanding = requests.size();
    for (IoRequest& request : requests) {
      request.waiter = this;
      request.pending = true;
      backend.Start(request);
    }
  }

  void CancelRest(Backend& backend) const {
    for (IoRequest& request : requests) {
      if (request.pending) backend.Cancel(request);
    }
  }

  bool none_finished() const { return outstanding == requests.size(); }

  // The waiter arms and then reads `closed`; a closer sets `closed` and then claims. All four are
  // seq_cst: with acquire and release each could miss the other.
  [[gnu::always_inline]] WaitStatus ParkUnlessClosed() const {
    if (closed.load() && parker.ClaimIfInterruptible(WaitStatus::kClosed)) [[unlikely]] {
      return WaitStatus::kClosed;
    }
    return parker.Park(wait);
  }

  Parker& parker;
  const std::span<IoRequest> requests;
  const Wait& wait;
  const std::atomic<bool>& closed;
  std::size_t outstanding = 0;
  bool draining = false;  // It now waits for the last request, and not the first.
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_IO_WAITER_H_
