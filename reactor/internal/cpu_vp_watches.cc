// The part of CpuVpPoller that serves its watch set: when to poll it, how to sleep on it, and how
// the threads that it wakes should do their I/O.

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "uk/reactor/internal/backends/prefetch.h"
#include "uk/reactor/internal/cpu_vp_poller.h"
#include "uk/reactor/internal/reactor_core.h"

namespace uk::internal {
namespace {

// If the kernel will not wake it for the watches, a dispatcher looks at them this often.
constexpr absl::Duration kPauseAfterRefusal = absl::Milliseconds(1);

// A batch takes two system calls, as does a single turn by itself.
constexpr int kTurnsWorthBatching = 2;
constexpr int kTurnsWorthStranding = 4;

// Fewer than a poll takes, so that one poll is enough as a rule.
constexpr int kTurnsToGather = CpuVpPoller::kTurnsPerBatch * 3 / 4;
constexpr absl::Duration kMaxLinger = absl::Microseconds(Batching::kMaxLinger.count());

// A round is slow if it takes longer than these allow for it and for each of its turns.
constexpr absl::Duration kSlowRound = absl::Milliseconds(1);
constexpr absl::Duration kSlowTurn = absl::Microseconds(50);

constexpr int kHotReaderBytes = 192;

constexpr timespec kNoWait{};

}  // namespace

void CpuVpPoller::PollWatches() {
  if (OutputGatherer* const output = gatherer()) output->SendForStalled();
  // The wake-up was for the owner.
  if (has_watches() && watches_.Poll(WatchSet::kMostEvents, &kNoWait).interrupted) Interrupt();
}

// A batch a round is enough while the batches themselves set the pace. Beside a slow neighbour the
// dispatcher may not be back for long, so it takes all that there is.
void CpuVpPoller::PollOwnWatches() {
  const Deadline now = Deadline::Now();
  if (now < batch_due_) return;
  const bool slow = now > std::exchange(polled_at_, now) + kSlowRound + kSlowTurn * taken_;
  ServeWatches(&kNoWait);
  if (!slow || !watches_ready_) return;
  batched_ = Batched::kNone;
  for (auto left = watch_count_.load(std::memory_order_relaxed) / WatchSet::kMostEvents + 1;
       left > 0 && watches_ready_; --left) {
    const WatchSet::Polled polled = watches_.Poll(WatchSet::kMostEvents, &kNoWait);
    watches_ready_ = polled.more;
    taken_ += polled.events;
  }
}

void CpuVpPoller::SleepWithWatches(Deadline deadline) {
  if (batch_full_ != Deadline::Past()) {
    LingerForBatch(deadline);
  } else if (watches_ready_ || deadline == Deadline::Past()) {
    Poll();
  } else if (!has_waiters() && watches_.can_sleep()) {
    ServeWatches(KernelTimeout(deadline).get());
  } else {
    if (reactor_ == Reactor::kPoll) {
      SleepOnList(deadline);
    } else {
      watches_.epoll().CheckNowAndThen();
      RunRound(Nest() ? deadline : std::min<Deadline>(deadline, kPauseAfterRefusal));
    }
    if (watches_ready_) ServeWatches(&kNoWait);
  }
}

// The set cannot say how many events it holds, so this goes by the clock.
void CpuVpPoller::LingerForBatch(Deadline deadline) {
  const Deadline now = Deadline::Now();
  const Deadline until = std::min(batch_full_, now + kMaxLinger);
  // The first may only submit a batch's receives. After that, waking early must not prolong it.
  if (std::exchange(lingered_, true) || batched_ == Batched::kNone || !has_waiters()) {
    batch_full_ = until;
  }
  if (now < until) RunRound(std::min(deadline, until), /*lingers=*/true);
  if (!until.HasPassed()) return;
  batch_due_ = batch_full_ = Deadline::Past();
  watches_ready_ = true;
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
  watches_.BeginSleepOnList();
  for (const pollfd& item : watches_.List()) {
    listed_.push_back(
        {.pending = true, .fd = item.fd, .flags = static_cast<std::uint16_t>(item.events)});
  }
  for (IoRequest& request : listed_) backend_->Start(request);
  RunRound(deadline);
  watches_.EndSleepOnList();
  const bool refused = !listed_.empty() && listed_.front().result == -ENOMEM;
  for (IoRequest& request : listed_) {
    if (request.pending) backend_->Cancel(request);
  }
  WakeFinished();
  if (refused && !CpuVpHasWork()) RunRound(std::min<Deadline>(deadline, kPauseAfterRefusal));
}

// A turn that goes through the ring shares its system calls, but has frames while it waits there,
// so a neighbour's stall strands it. Threads that could be rescued take that risk only when a batch
// is a small part of a second's work, and there has been no stall for a while.
void CpuVpPoller::ServeWatches(const timespec* timeout) {
  const bool has_ring = reactor_ == Reactor::kIoUring;
  const WatchSet::Polled polled =
      has_ring ? watches_.Poll(kTurnsPerBatch, timeout, [this](Watch* first) { ReadEarly(first); })
               : watches_.Poll(WatchSet::kMostEvents, timeout);
  watches_ready_ = polled.more;
  taken_ = polled.events;
  batch_due_ = batch_full_ = Deadline::Past();
  // Those of the last batch may not have finished.
  if (polled.events > 0 || !has_waiters()) batched_ = Batched::kNone;
  if (std::exchange(lingered_, false) && polled.events == 0) return watches_.NoteLull();
  if (!has_ring) return;
  if (polled.events >= kTurnsWorthBatching) batched_ = Batched::kSettled;

  const bool gathers = polled.gap.count() != 0 && !polled.more && core_.batches_arrivals();
  if (!polled.frequent && !gathers) return;
  const Deadline now = Deadline::Now();
  if (StalledLately(now)) return;
  if (polled.events >= kTurnsWorthStranding) batched_ = Batched::kAll;
  if (gathers) {
    batch_full_ = now + absl::FromChrono(polled.gap) * kTurnsToGather;
    batch_due_ = std::min(batch_full_, now + kMaxLinger);
  }
}

// The turns then find their input, and run to their end one after another, on one warm stack. Until
// it runs, each is a thread without frames, which can be rescued.
void CpuVpPoller::ReadEarly(Watch* claimed) {
  if (claimed == nullptr || claimed->next == nullptr) return;
  std::size_t count = 0;
  std::array<const Watch*, kTurnsPerBatch> watches;
  for (const Watch* watch = claimed; watch != nullptr; watch = watch->next) {
    Prefetch(watch->reader, kHotReaderBytes);
  }
  for (const Watch* watch = claimed; watch != nullptr && count < watches.size();
       watch = watch->next) {
    if (watch->reader == nullptr) continue;
    early_reads_[count] = {.op = IoRequest::Op::kRecv, .fd = watch->fd, .flags = MSG_DONTWAIT};
    if (watch->reader->BeginEarlyRead(early_reads_[count])) watches[count++] = watch;
  }
  if (count == 0) return;
  RunAtOnce({early_reads_.data(), count});
  for (std::size_t i = 0; i < count; ++i) {
    watches[i]->reader->EndEarlyRead(early_reads_[i], *watches[i]->parker);
  }
}

bool CpuVpPoller::StartWatch(Watch& watch) {
  if (!can_watch_ || !watches_.Add(watch)) return false;
  ++waits_;
  return true;
}

std::optional<WaitStatus> CpuVpPoller::AwaitWatched(IoWaiter& waiter) {
  absl::InlinedVector<Watch, 1> watches;
  for (const IoRequest& request : waiter.requests) {
    if (request.avoid == IoRequest::Avoid::kEpoll) return std::nullopt;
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
  // If an event came first, the thread may have moved, and must not go on with this poller.
  if (!all && status == WaitStatus::kOk && std::ranges::none_of(watches, &Watch::result))
    return std::nullopt;
  return status;
}

}  // namespace uk::internal
