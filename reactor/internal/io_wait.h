// How the I/O calls wait: the one interface that the reactor gives to syscalls.

#ifndef UK_REACTOR_INTERNAL_IO_WAIT_H_
#define UK_REACTOR_INTERNAL_IO_WAIT_H_

#include <atomic>
#include <memory>
#include <span>

#include "absl/functional/function_ref.h"
#include "uk/reactor/internal/reactor_core.h"

namespace uk::internal {

// Which kind of reactive vp serves a call, if the runtime has any.
using VpKind = ReactiveVps ReactorCore::*;
inline constexpr VpKind kNetVp = &ReactorCore::net_vps;
inline constexpr VpKind kIoVp = &ReactorCore::io_vps;

// Whether the caller may pass AwaitIo other requests than polls, until it is next suspended.
inline bool RingServes(VpKind kind) {
  const CpuVpPoller* poller = CpuVpPoller::Current();
  return poller != nullptr && poller->reactor() == Reactor::kIoUring &&
         (poller->core().*kind).empty();
}

// Such a thread waits only for readiness, since a request in a ring would tie it to its cpu_vp.
inline bool CallerMayMigrate() {
  const Thread* thread = ThisThread();
  return thread != nullptr && thread->migrates && thread->pins == 0;
}

inline int SpinFor(int Spin::*operation) {
  const CpuVpPoller* poller = CpuVpPoller::Current();
  return poller != nullptr ? poller->core().spin().*operation : 0;
}

// Starts the requests and waits until one has finished, or something ends the wait. To end it with
// kClosed, set `closed` and then claim the parker if it is interruptible.
//
// On return every request has its result, which is -ECANCELED if it did nothing. One may have
// succeeded whatever the status. Any user or kernel thread may call it.
WaitStatus AwaitIo(std::span<IoRequest> requests, VpKind kind, const Wait& wait,
                   const std::atomic<bool>& closed);

// AwaitIo of one poll, for a thread that is about to rest. Its destructor withdraws it.
class RestingPoll {
 public:
  explicit RestingPoll(const Watch& watch);
  RestingPoll(const RestingPoll&) = delete;
  RestingPoll& operator=(const RestingPoll&) = delete;
  ~RestingPoll();

  // Whether Start fails for a descriptor that is not open. Otherwise that counts as an event.
  static bool RefusesClosed();

  // The parker is armed. False if nothing could watch the descriptor.
  bool Start();
  // After it has woken the thread: whether a net_vp did so because it could not go on watching.
  bool FailedLate() const;

  Watch watch;

 private:
  struct OnNetVp;

  CpuVpPoller* poller_ = nullptr;  // The one that has `watch`, or else
  std::unique_ptr<OnNetVp> on_net_vp_;
};

// Runs a request where RingServes(kind), with a `wait` that is not interruptible. Returns its
// result, which is -EAGAIN if it did nothing.
int RunInRing(IoRequest request, VpKind kind, const Wait& wait);

// Runs `work`, which waits for the disk, on an io_vp or else through Offload.
void RunOffCpuVp(absl::FunctionRef<void()> work);

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_IO_WAIT_H_
