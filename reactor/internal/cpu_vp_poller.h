// The I/O of one cpu_vp, which its own dispatcher polls. Only its watches are shared, and locked.

#ifndef UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
#define UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_

#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "uk/reactor/internal/io_waiter.h"
#include "uk/reactor/internal/watch_set.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/internal/counter.h"
#include "uk/sched/internal/cpu_vp.h"

namespace uk::internal {

class ReactorCore;

class CpuVpPoller final : public Poller {
 public:
  CpuVpPoller(ReactorCore& core, Reactor reactor, std::unique_ptr<Backend> backend);

  // Null on a kernel thread, and under a scheduler without a reactor.
  static CpuVpPoller* Current() {
    const CpuVp* vp = ThisCpuVp();
    return vp != nullptr && vp->poller().does_io() ? static_cast<CpuVpPoller*>(&vp->poller())
                                                   : nullptr;
  }

  void Poll() override;
  void Sleep(Deadline deadline) override;
  void Interrupt() override { backend_->Interrupt(); }
  void PollWatches() override { watches_.Poll(); }

  // See AwaitIo. For a thread of this cpu_vp, which may be on another when it returns.
  WaitStatus Await(IoWaiter& waiter);

  // The same for polls, without keeping the thread here. Empty if they could not be watched.
  std::optional<WaitStatus> AwaitWatched(IoWaiter& waiter);

  // See WatchSet. Any kernel thread may call the second.
  bool StartWatch(Watch& watch);
  void Unwatch(Watch& watch) {
    if (watches_.Remove(watch)) Interrupt();
  }

  // Whether threads woken from a rest are so many that their I/O should share the ring's system
  // calls. A thread in the ring cannot be rescued, so not after a stall.
  bool batches_turns() const { return batches_turns_; }

  ReactorCore& core() const { return core_; }
  Reactor reactor() const { return reactor_; }
  std::uint64_t waits() const { return waits_.get(); }

 private:
  void RunRound(Deadline deadline, bool lingers = false);
  bool Nest();
  void SleepOnList(Deadline deadline);
  void ServeWatches();
  void WakeFinished();
  void Drain(IoWaiter& waiter);

  ReactorCore& core_;
  const Reactor reactor_;
  const std::unique_ptr<Backend> backend_;
  Counter waits_;
  WatchSet watches_{watch_count_};
  bool can_watch_ = true;
  bool watches_ready_ = false;  // Polling them may find something.
  bool batches_turns_ = false;
  Deadline batch_due_ = Deadline::Past();  // While it is ahead, the watches are left to gather.
  // The back end's requests for the watches' epoll set, or for each of their descriptors.
  IoRequest nest_;
  std::vector<IoRequest> listed_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
