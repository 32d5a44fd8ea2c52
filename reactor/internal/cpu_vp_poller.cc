#include "uk/reactor/internal/cpu_vp_poller.h"

#include "uk/reactor/internal/backends/prefetch.h"

namespace uk::internal {
namespace {

// A request that is passing to one of io_uring's worker threads can miss its cancellation.
constexpr absl::Duration kCancelAgainAfter = absl::Milliseconds(100);

// What a wake-up touches of a Thread, and what a resumed I/O call does of the stack around its
// Wait.
constexpr int kHotThreadBytes = 192;
constexpr int kHotBytesAboveWait = 768, kHotBytesBelowWait = 448;

void PrefetchSuccessors(const ThreadView& running) {
  const ThreadView::Upcoming upcoming = running.LookAhead();
  Prefetch(upcoming.wait, kHotBytesAboveWait, kHotBytesBelowWait);
  Prefetch(upcoming.thread, kHotThreadBytes);
}

}  // namespace

CpuVpPoller::CpuVpPoller(ReactorCore& core, Reactor reactor, std::unique_ptr<Backend> backend)
    : Poller(/*does_io=*/true), core_(core), reactor_(reactor), backend_(std::move(backend)) {
  if (reactor_ != Reactor::kPoll) can_watch_ = watches_.OpenEpoll(backend_->wake_fd()).ok();
}

// The watches come first. A reply that the round sends may be answered before its thread has
// rested again, and that edge would find nobody waiting.
void CpuVpPoller::Poll() {
  if (has_watches()) PollOwnWatches();
  Flush();
  if (has_waiters()) RunRound(Deadline::Past());
}

void CpuVpPoller::Flush() {
  if (!has_output_) return;
  gatherer()->SendGathered();
  has_output_ = false;
  --waiters_;
}

void CpuVpPoller::RunAtOnce(std::span<IoRequest> requests) {
  NoteIo();
  backend_->RunAtOnce(requests);
  NoteIo();
  WakeFinished();
}

void CpuVpPoller::Sleep(Deadline deadline) {
  has_watches() ? SleepWithWatches(deadline) : RunRound(deadline);
}

void CpuVpPoller::RunRound(Deadline deadline, bool lingers) {
  // An epoll back end reports each edge once, and drops one that no request is waiting for.
  if (reactor_ == Reactor::kEpoll && nest_.result > 0) Nest();
  backend_->Prepare();
  KernelTimeout timeout(deadline);
  lingers ? backend_->Linger(timeout.get()) : backend_->Wait(timeout.get());
  backend_->Collect();
  WakeFinished();
}

// The next round collects what this completes.
void CpuVpPoller::Submit() {
  if (reactor_ == Reactor::kIoUring) backend_->Wait(KernelTimeout(Deadline::Past()).get());
}

// A thread is pinned while any of its requests is outstanding, since only this cpu_vp can cancel
// them.
void CpuVpPoller::WakeFinished() {
  while (const IoRequest* request = backend_->PopFinished()) {
    if (request->next != nullptr && request->next->waiter != nullptr) {
      Prefetch(&request->next->waiter->parker, kHotThreadBytes);
    }
    if (request->waiter == nullptr) [[unlikely]] {  // It stands for the watches.
      watches_ready_ |= request->result != -ECANCELED;
      continue;
    }
    IoWaiter& waiter = *request->waiter;
    auto& thread = static_cast<ThreadView&>(waiter.parker);
    if (--waiter.outstanding == 0) {
      thread.RemovePin();
      --waiters_;
    } else if (waiter.draining) {
      continue;
    }
    if (thread.Claim(WaitStatus::kOk)) thread.Unpark();
  }
}

WaitStatus CpuVpPoller::Await(IoWaiter& waiter) {
  auto& thread = static_cast<ThreadView&>(waiter.parker);
  thread.AddPin();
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
