#include "uk/reactor/internal/cpu_vp_poller.h"

#include <algorithm>

#include "absl/container/inlined_vector.h"
#include "uk/reactor/internal/prefetch.h"
#include "uk/reactor/internal/reactor_core.h"

namespace uk::internal {
namespace {

// A request that is passing to one of io_uring's worker threads can miss its cancellation.
constexpr absl::Duration kCancelAgainAfter = absl::Milliseconds(100);

// If the kernel will not wake it for the watches, a dispatcher looks at them this often.
constexpr absl::Duration kPauseAfterRefusal = absl::Milliseconds(1);

// Each turn in a batch holds a stack, and a cpu_vp's cache holds this many.
constexpr int kTurnsPerBatch = StackCache::kCapacity;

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

CpuVpPoller::CpuVpPoller(ReactorCore& core, Reactor reactor, std::unique_ptr<Backend> backend)
    : Poller(/*does_io=*/true), core_(core), reactor_(reactor), backend_(std::move(backend)) {
  if (reactor_ != Reactor::kPoll) can_watch_ = watches_.OpenEpoll().ok();
}

// The watches come first. A reply that the round sends may be answered before its thread has
// rested again, and that edge would find nobody waiting.
void CpuVpPoller::Poll() {
  if (has_watches() && batch_due_.HasPassed()) ServeWatches();
  if (has_waiters()) RunRound(Deadline::Past());
}

void CpuVpPoller::Sleep(Deadline deadline) {
  if (!has_watches()) return RunRound(deadline);
  if (batch_due_ != Deadline::Past()) {
    if (!batch_due_.HasPassed()) RunRound(std::min(deadline, batch_due_), /*lingers=*/true);
    if (!ThisCpuVp()->HasWork()) Poll();
    return;
  }
  if (watches_ready_ || deadline == Deadline::Past()) return Poll();
  if (reactor_ == Reactor::kPoll) {
    SleepOnList(deadline);
  } else {
    RunRound(Nest() ? deadline : std::min<Deadline>(deadline, kPauseAfterRefusal));
  }
  if (watches_ready_) ServeWatches();
}

// Has the back end watch the watches' epoll set. The epoch lets an epoll back end keep it.
bool CpuVpPoller::Nest() {
  if (nest_.pending) return true;
  nest_ = {
      .attempted = true, .pending = true, .fd = watches_.epoll_fd(), .epoch = 1, .flags = POLLIN};
  backend_->Start(nest_);
  return nest_.pending;
}

void CpuVpPoller::SleepOnList(Deadline deadline) {
  listed_.clear();
  for (const pollfd& item : watches_.List()) {
    listed_.push_back(
        {.pending = true, .fd = item.fd, .flags = static_cast<std::uint16_t>(item.events)});
  }
  for (IoRequest& request : listed_) backend_->Start(request);
  RunRound(deadline);
  for (IoRequest& request : listed_) {
    if (request.pending) backend_->Cancel(request);
  }
  WakeFinished();
  if (!listed_.empty() && listed_.front().result == -ENOMEM && !ThisCpuVp()->HasWork()) {
    RunRound(std::min<Deadline>(deadline, kPauseAfterRefusal));
  }
}

void CpuVpPoller::ServeWatches() {
  const auto [more, linger] =
      watches_.Poll(batches_turns_ ? kTurnsPerBatch : WatchSet::kMostEvents);
  watches_ready_ = more;
  batches_turns_ = false;
  batch_due_ = Deadline::Past();
  if (linger.count() == 0 || reactor_ != Reactor::kIoUring || !core_.batches_arrivals()) return;
  const Deadline now = Deadline::Now();
  if (ThisCpuVp()->scheduler().IsAlert(now)) return;
  static const int mode = getenv("MODE") ? atoi(getenv("MODE")) : 3;
  batches_turns_ = mode & 1;
  if (!more && (mode & 2)) batch_due_ = now + absl::FromChrono(linger);
}

void CpuVpPoller::RunRound(Deadline deadline, bool lingers) {
  // An epoll back end reports each edge once, and drops one that no request is waiting for.
  if (reactor_ == Reactor::kEpoll && nest_.result > 0) Nest();
  backend_->Prepare();
  Timeout timeout(deadline);
  lingers ? backend_->Linger(timeout.get()) : backend_->Wait(timeout.get());
  backend_->Collect();
  WakeFinished();
}

// A thread is pinned while any of its requests is outstanding, since only this cpu_vp can cancel
// them.
inline void CpuVpPoller::WakeFinished() {
  while (const IoRequest* request = backend_->PopFinished()) {
    if (request->next != nullptr && request->next->waiter != nullptr) {
      Prefetch(&request->next->waiter->parker, kHotThreadBytes);
    }
    if (request->waiter == nullptr) [[unlikely]] {  // It stands for the watches.
      watches_ready_ |= request->result != -ECANCELED;
      continue;
    }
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

bool CpuVpPoller::StartWatch(Watch& watch) {
  if (!can_watch_ || !watches_.Add(watch)) return false;
  ++waits_;
  return true;
}

std::optional<WaitStatus> CpuVpPoller::AwaitWatched(IoWaiter& waiter) {
  absl::InlinedVector<Watch, 1> watches;
  for (const IoRequest& request : waiter.requests) {
    watches.push_back({.parker = &waiter.parker,
                       .fd = request.fd,
                       .epoch = request.epoch,
                       .events = request.flags,
                       .emptied = request.reader != nullptr});
  }
  waiter.parker.Arm(waiter.wait);
  std::size_t started = 0;
  while (can_watch_ && started < watches.size() && watches_.Add(watches[started])) ++started;
  const bool all = started == watches.size();
  if (all) ++waits_;
  const WaitStatus status = all ? waiter.ParkUnlessClosed() : waiter.parker.Disarm(waiter.wait);
  for (std::size_t i = 0; i < watches.size(); ++i) {
    if (i < started) Unwatch(watches[i]);
    const auto result = static_cast<int>(watches[i].result);
    waiter.requests[i].result = result != 0 ? result : -ECANCELED;
  }
  if (!all && status == WaitStatus::kOk) return std::nullopt;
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
