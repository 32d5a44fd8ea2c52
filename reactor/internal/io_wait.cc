#include "uk/reactor/internal/io_wait.h"

#include <pthread.h>

#include <cerrno>
#include <memory>
#include <mutex>
#include <new>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/backends/kernel_io.h"
#include "uk/reactor/internal/backends/poll_in_progress.h"
#include "uk/reactor/internal/reactor_core.h"
#include "uk/sched/offload.h"

namespace uk::internal {
namespace {

constinit const std::atomic<bool> kNeverClosed{false};

// A net_vp for waits that no cpu_vp can serve. It runs only while there are any.
struct SpareVp {
  KernelMutex mutex;
  std::weak_ptr<ReactiveVp> vp;
};

absl::StatusOr<std::shared_ptr<ReactiveVp>> ShareSpareVp() {
  static SpareVp* const spare = new SpareVp;
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, [] {
    new (spare) SpareVp;  // Its kernel thread is not in the child, and its mutex may be held.
  });
  const std::lock_guard lock(spare->mutex);
  if (std::shared_ptr<ReactiveVp> running = spare->vp.lock()) return running;
  absl::StatusOr<std::unique_ptr<ReactiveVp>> started = ReactiveVp::Start("net_vp", Reactor::kAuto);
  if (!started.ok()) return started.status();
  std::shared_ptr<ReactiveVp> vp = *std::move(started);
  spare->vp = vp;
  return vp;
}

[[gnu::noinline]] WaitStatus AwaitOnSpareVp(IoWaiter& waiter) {
  const absl::StatusOr<std::shared_ptr<ReactiveVp>> vp = ShareSpareVp();
  if (vp.ok()) return (*vp)->Await(waiter);
  for (IoRequest& request : waiter.requests) request.result = -ENOMEM;
  return WaitStatus::kOk;
}

// io_uring reports POLLRDHUP unasked, so it cannot wait to write to a half-closed socket.
bool WokenForNothing(std::span<const IoRequest> requests) {
  bool unwanted = false;
  for (const IoRequest& request : requests) {
    if (request.op != IoRequest::Op::kPoll) return false;
    if (request.result == -ECANCELED) continue;
    if (request.result < 0 || request.Wants(request.result)) return false;
    unwanted |= (request.result & POLLRDHUP) != 0;
  }
  return unwanted;
}

}  // namespace

bool RingServes(VpKind kind) {
  const CpuVpPoller* poller = CpuVpPoller::Current();
  return poller != nullptr && poller->reactor() == Reactor::kIoUring &&
         poller->core().vps(kind).empty();
}

bool CallerMayMigrate() {
  const ThreadView* thread = ThreadView::Current();
  return thread != nullptr && thread->MayMigrate();
}

bool BatchesTurnOf(const ThreadView& caller) {
  return CpuVpPoller::Current()->BatchesTurnOf(caller);
}

int SpinFor(int Spin::*operation) {
  const CpuVpPoller* poller = CpuVpPoller::Current();
  return poller != nullptr ? poller->core().spin().*operation : 0;
}

WaitStatus AwaitIo(std::span<IoRequest> requests, VpKind kind, const Wait& wait,
                   const std::atomic<bool>& closed) {
  IoWaiter waiter(requests, wait, closed);
  if (requests.empty()) {
    waiter.parker.Arm(wait);
    return waiter.ParkUnlessClosed();
  }
  if (CpuVpPoller* poller = CpuVpPoller::Current()) [[likely]] {
    ReactiveVps& dedicated = poller->core().vps(kind);
    if (!dedicated.empty()) return dedicated.Next().Await(waiter);
    if (requests.front().op == IoRequest::Op::kPoll && CallerMayMigrate()) [[unlikely]] {
      if (const std::optional<WaitStatus> status = poller->AwaitWatched(waiter)) return *status;
    }
    const WaitStatus status = poller->Await(waiter);
    if (status != WaitStatus::kOk || !WokenForNothing(requests)) return status;
  }
  return AwaitOnSpareVp(waiter);
}

struct RestingPoll::OnNetVp {
  ReactiveVp& vp;
  std::shared_ptr<ReactiveVp> spare;  // Keeps `vp`, if that is the spare one.
  IoRequest request;
  const Wait wait{};
  IoWaiter waiter{{&request, 1}, wait, kNeverClosed};
};

RestingPoll::RestingPoll(const Watch& watch) : watch(watch) {}

RestingPoll::~RestingPoll() {
  if (poller_ != nullptr) poller_->Unwatch(watch);
  if (on_net_vp_ != nullptr) on_net_vp_->vp.End(on_net_vp_->waiter);
}

bool RestingPoll::RefusesClosed() {
  const CpuVpPoller* const poller = CpuVpPoller::Current();
  return poller != nullptr && poller->reactor() != Reactor::kPoll && poller->core().net_vps.empty();
}

bool RestingPoll::Start() {
  CpuVpPoller* const poller = CpuVpPoller::Current();
  if (poller != nullptr && poller->core().net_vps.empty()) [[likely]] {
    if (poller->StartWatch(watch)) poller_ = poller;
    return poller_ != nullptr;
  }
  try {
    std::shared_ptr<ReactiveVp> spare;
    if (poller == nullptr && (spare = ShareSpareVp().value_or(nullptr)) == nullptr) return false;
    ReactiveVp& vp = poller != nullptr ? poller->core().net_vps.Next() : *spare;
    on_net_vp_.reset(new OnNetVp{vp, std::move(spare), {.fd = watch.fd, .flags = watch.events}});
  } catch (const std::bad_alloc&) {
    return false;
  }
  return on_net_vp_->vp.Begin(on_net_vp_->waiter);
}

bool RestingPoll::FailedLate() const {
  return on_net_vp_ != nullptr && on_net_vp_->request.result < 0;
}

int RunInRing(IoRequest request, VpKind kind, const Wait& wait) {
  NoteIo();
  AwaitIo({&request, 1}, kind, wait, kNeverClosed);
  NoteIo();
  return request.IsFinal() ? request.result : -EAGAIN;
}

void RunInRingAtOnce(std::span<IoRequest> requests) { CpuVpPoller::Current()->RunAtOnce(requests); }

void SubmitQueuedIo() {
  if (CpuVpPoller* poller = CpuVpPoller::Current()) poller->Submit();
}

void AwaitLetGo(int fd) { PollInProgress::AwaitWithdrawn(fd); }

void RunOffCpuVp(absl::FunctionRef<void()> work) {
  const CpuVpPoller* poller = CpuVpPoller::Current();
  if (poller != nullptr && !poller->core().io_vps.empty()) {
    poller->core().io_vps.Next().Execute(work);
  } else {
    Offload(work);
  }
}

}  // namespace uk::internal
