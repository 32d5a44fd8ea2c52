// How the I/O calls wait.

#ifndef UK_REACTOR_INTERNAL_IO_WAIT_H_
#define UK_REACTOR_INTERNAL_IO_WAIT_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>

#include "absl/functional/function_ref.h"
#include "uk/reactor/internal/backends/io_request.h"
#include "uk/reactor/internal/watch.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/internal/interface.h"

namespace uk::internal {

class CpuVpPoller;

// Which kind of reactive vp serves a call, if the runtime has any.
enum VpKind : std::uint8_t { kNetVp, kIoVp };

// Whether the caller may pass AwaitIo other requests than polls, until it is next suspended.
bool RingServes(VpKind kind);

// Such a thread waits only for readiness, since a request in a ring would tie it to its cpu_vp.
bool CallerMayMigrate();

// For a caller that a ring serves, and that has been woken from a rest: whether its I/O should go
// through the ring together with that of the others that were.
bool BatchesTurnOf(const ThreadView& caller);

// The caller's SPIN for one operation.
int SpinFor(int Spin::*operation);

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

// Runs transfers that have MSG_DONTWAIT in one system call, where RingServes. It never switches.
void RunInRingAtOnce(std::span<IoRequest> requests);

// Has the kernel read the requests that are queued in the caller's ring, if it has one, so that
// they reach the files that their numbers have now. It never switches.
void SubmitQueuedIo();

// For one who is about to close `fd`, on which nothing waits any more: returns once no poll of the
// runtime's keeps its file open.
void AwaitLetGo(int fd);

// Runs `work`, which waits for the disk, on an io_vp or else through Offload.
void RunOffCpuVp(absl::FunctionRef<void()> work);

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_IO_WAIT_H_
