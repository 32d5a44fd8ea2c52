// The I/O of one cpu_vp, which its own dispatcher polls. Only its watches are shared, and locked.

#ifndef UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
#define UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_

#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "uk/reactor/internal/gatherer.h"
#include "uk/reactor/internal/io_waiter.h"
#include "uk/reactor/internal/watch_set.h"
#include "uk/reactor/runtime_options.h"
#include "uk/sched/internal/interface.h"
#include "uk/stackpool/stack_cache.h"

namespace uk::internal {

class ReactorCore;

class CpuVpPoller final : public Poller {
 public:
  // Each turn that goes through the ring holds a stack, and a cpu_vp's cache holds this many.
  static constexpr int kTurnsPerBatch = StackCache::kCapacity;

  CpuVpPoller(ReactorCore& core, Reactor reactor, std::unique_ptr<Backend> backend);

  // Null on a kernel thread, and under a scheduler without a reactor.
  static CpuVpPoller* Current() {
    Poller* const poller = ThisPoller();
    return poller != nullptr && poller->does_io() ? static_cast<CpuVpPoller*>(poller) : nullptr;
  }

  ~CpuVpPoller() override { delete gatherer(); }

  void Poll() override;
  void Flush() override;
  void Sleep(Deadline deadline) override;
  void Interrupt() override { backend_->Interrupt(); }
  void PollWatches() override;

  // See AwaitIo. For a thread of this cpu_vp, which may be on another when it returns.
  WaitStatus Await(IoWaiter& waiter);

  // The same for polls, without keeping the thread here. Empty if they could not be watched.
  std::optional<WaitStatus> AwaitWatched(IoWaiter& waiter);

  // See RunInRingAtOnce.
  void RunAtOnce(std::span<IoRequest> requests);

  // See gatherer.h.
  void Attach(std::unique_ptr<OutputGatherer> gatherer) { gatherer_.store(gatherer.release()); }
  OutputGatherer* gatherer() const { return gatherer_.load(std::memory_order_acquire); }
  void NoteGatheredOutput() {
    if (!std::exchange(has_output_, true)) ++waiters_;
  }

  // See SubmitQueuedIo.
  void Submit();

  // See WatchSet. Any kernel thread may call the second.
  bool StartWatch(Watch& watch);
  void Unwatch(Watch& watch) {
    if (watches_.Remove(watch)) Interrupt();
  }

  // Whether the I/O of `thread`, which rests, should go through the ring with that of others.
  bool BatchesTurnOf(const ThreadView& thread) const {
    return batched_ == Batched::kAll || (batched_ == Batched::kSettled && thread.IsSettled());
  }

  ReactorCore& core() const { return core_; }
  Reactor reactor() const { return reactor_; }
  std::uint64_t waits() const { return waits_.get(); }

 private:
  enum class Batched : std::uint8_t { kNone, kSettled, kAll };

  void RunRound(Deadline deadline, bool lingers = false);
  void WakeFinished();
  void Drain(IoWaiter& waiter);

  // cpu_vp_watches.cc
  void PollOwnWatches();
  void SleepWithWatches(Deadline deadline);
  void LingerForBatch(Deadline deadline);
  bool Nest();
  void SleepOnList(Deadline deadline);
  void ServeWatches(const timespec* timeout);
  void ReadEarly(Watch* claimed);

  ReactorCore& core_;
  const Reactor reactor_;
  const std::unique_ptr<Backend> backend_;
  Counter waits_;
  std::atomic<OutputGatherer*> gatherer_{nullptr};  // Owned. A lookout may read it.
  bool has_output_ = false;                         // It counts among the waiters.
  WatchSet watches_{watch_count_};
  bool can_watch_ = true;
  bool watches_ready_ = false;             // Polling them may find something.
  bool lingered_ = false;                  // Since they were last polled.
  int taken_ = 0;                          // Events, when they were.
  Deadline polled_at_ = Deadline::Past();  // By a busy dispatcher.
  Batched batched_ = Batched::kNone;
  // While events are left to gather: when a busy dispatcher polls for them, and when there should
  // be a full batch, which an idle one waits for. Otherwise Past.
  Deadline batch_due_ = Deadline::Past();
  Deadline batch_full_ = Deadline::Past();
  // The back end's requests for the watches' epoll set, or for each of their descriptors.
  IoRequest nest_;
  std::vector<IoRequest> listed_;
  std::array<IoRequest, kTurnsPerBatch> early_reads_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_CPU_VP_POLLER_H_
