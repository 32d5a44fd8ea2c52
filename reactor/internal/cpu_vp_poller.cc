#include "uk/reactor/internal/cpu_vp_poller.h"

#include "uk/reactor/internal/prefetch.h"

namespace uk::internal {
namespace {

// A request that is passing to one of io_uring's worker threads can miss its cancellation.
constexpr absl::Duration kCancelAgainAfter = absl::Milliseconds(100);

// What a wake-up touches of a Thread, and what a resumed I/O call does of the stack around its
// Wait.
constexpr int kHotThreadBytes = 192;
constexpr int kHotBytesAboveWait = 768, kHotBytesBelowWait = 448;

// The next thread runs too soon to gain, so this looks one further. The ring is never empty.
void PrefetchSuccessors(const Thread& running) {
  const Thread& later = *running.next->next;
  Prefetch(later.current_wait, kHotBytesAboveWait, kHotBytesBelowWait);
  Prefetch(later.next, kHotThreadBytes);
}

}  // namespace

void CpuVpPoller::Sleep(Deadline deadline) {
  backend_->Prepare();
  backend_->Wait(Timeout(deadline).get());
  backend_->Collect();
  WakeFinished();
}

// A thread is pinned while any of its requests is outstanding, since only this cpu_vp can cancel
// them. The pin ends here, so that a ready thread which migrates can be given away.
inline void CpuVpPoller::WakeFinished() {
  while (const IoRequest* request = backend_->PopFinished()) {
    if (request->next != nullptr) Prefetch(&request->next->waiter->parker, kHotThreadBytes);
    IoWaiter& waiter = *request->waiter;
    Thread& thread = static_cast<Thread&>(waiter.parker);
    if (--waiter.outstanding == 0) {
      --thread.pins;
      --waiters_;
    } else if (waiter.draining) {
      continue;
    }
    if (thread.Claim(WaitStatus::kOk)) thread.Unpark();
  }
}

WaitStatus CpuVpPoller::Await(IoWaiter& waiter) {
  Thread& thread = static_cast<Thread&>(waiter.parker);
  ++thread.pins;
  ++waiters_;
  waiter.StartAll(*backend_);
  WakeFinished();
  WaitStatus status = WaitStatus::kOk;
  if (waiter.none_finished()) [[likely]] {
    ++waits_;
    thread.Arm(waiter.wait);
    PrefetchSuccessors(thread);
    status = waiter.ParkUnlessClosed();
  }
  if (waiter.outstanding != 0) Drain(waiter);
  return status;
}

// The kernel may write to the thread's buffers until their requests have completed.
void CpuVpPoller::Drain(IoWaiter& waiter) {
  waiter.draining = true;
  while (waiter.outstanding != 0) {
    waiter.CancelRest(*backend_);
    WakeFinished();
    if (waiter.outstanding == 0) return;
    const Wait wait{.what = waiter.wait.what,
                    .fd = waiter.wait.fd,
                    .interruptible = false,
                    .deadline = kCancelAgainAfter};
    waiter.parker.Arm(wait);
    waiter.parker.Park(wait);
  }
}

}  // namespace uk::internal
