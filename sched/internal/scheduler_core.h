// What a scheduler's cpu_vps share, and its start and orderly stop.

#ifndef UK_SCHED_INTERNAL_SCHEDULER_CORE_H_
#define UK_SCHED_INTERNAL_SCHEDULER_CORE_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/cpu_vp_set.h"
#include "uk/sched/internal/base/cpu_vp_mask.h"
#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/internal/base/ticker.h"
#include "uk/sched/internal/cpu_vp/cpu_vp.h"
#include "uk/sched/internal/extension.h"
#include "uk/sched/internal/offload_pool.h"
#include "uk/sched/internal/thread/stacks.h"
#include "uk/sched/internal/thread/thread_limit.h"
#include "uk/sched/scheduler.h"
#include "uk/sync/mutex.h"

namespace uk::internal {

class SchedulerCore {
 public:
  // Keeps the scheduler from being destroyed under a kernel thread that is not one of its cpu_vps.
  // The thread that such a caller wakes could otherwise end, and let Shutdown finish, while the
  // caller is still interrupting the poller.
  class Visit {
   public:
    explicit Visit(SchedulerCore& scheduler) {
      const CpuVp* vp = ThisCpuVp();
      if (vp != nullptr && &vp->scheduler() == &scheduler) return;
      visited_ = &scheduler;
      scheduler.visitors_.fetch_add(1);
    }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit() {
      if (visited_ != nullptr) visited_->visitors_.fetch_sub(1);
    }

    bool foreign() const { return visited_ != nullptr; }
    bool refused() const { return foreign() && visited_->IsInherited(); }

   private:
    SchedulerCore* visited_ = nullptr;
  };

  // `extension` may be null.
  static absl::StatusOr<OwnedCore> Start(const SchedulerOptions& options,
                                         std::unique_ptr<Extension> extension);
  static SchedulerCore& Of(const CpuVpSet& set) { return set.scheduler_; }
  static SchedulerCore& Of(const Scheduler& scheduler) { return *scheduler.core_; }
  static SetState& StateOf(const CpuVpSet& set) { return set.state_; }
  ~SchedulerCore();

  absl::Status Shutdown();
  absl::StatusOr<CpuVpSet*> CreateSet(std::vector<int> cpu_vps);
  SchedulerStats Stats() const;

  int cpu_vp_count() const { return static_cast<int>(cpu_vps_.size()); }
  CpuVp& cpu_vp(int index) const { return *cpu_vps_[index]; }
  CpuVpSet& default_set() const { return *default_set_; }
  Stacks& stacks() { return stacks_; }
  ThreadLimit& thread_limit() { return thread_limit_; }
  OffloadPool& offload_pool() { return offload_pool_; }
  Ticker& ticker() { return ticker_; }
  Extension* extension() const { return extension_.get(); }

  // Whether it belongs to the process that forked this one.
  bool IsInherited() const;
  bool IsOwnKernelThread() const;
  // Neither a forked child nor `exit` can wait for the threads.
  bool MustBeLeaked() const;

  int wait_spin() const { return wait_spin_; }
  // By round robin, or null if there is none.
  TimerHost* NextWaitVp();

  // Live threads. A cpu_vp counts those that it creates; this is for other kernel threads, and
  // fails once the scheduler has stopped.
  bool CountForeignThread();
  // Takes back the count of a thread whose creation then failed.
  void UncountThread();
  std::atomic<std::uint64_t> suspended_threads{0};  // Among the live ones.

  // The cpu_vps that are asleep (see idle.cc), and those that may have threads to steal (see
  // balance.cc).
  CpuVpMask& sleepers() { return sleepers_; }
  CpuVpMask& offers() { return offers_; }
  bool has_sleepers() const { return sleepers_.any(); }
  CpuVp* FindSleeper(const CpuVpSet& set) const;
  void WakeOneSleeper(const CpuVpSet& set) const;
  // Calls `visit` with members that are busy, until it returns true. Returns whether it has.
  bool FindBusy(const CpuVpSet& set, absl::FunctionRef<bool(CpuVp&)> visit) const;
  // Tells Shutdown if it has nothing left to wait for.
  void NoteIdle();
  // The same for a cpu_vp that has created or ended threads since it last slept, and `gain` more of
  // the first. It looks at no other cpu_vp while threads are left.
  void NoteSleep(std::uint64_t gain);
  bool stopped() const { return stopped_.load(); }
  bool may_spin() const { return may_spin_; }

  bool has_migrants() const { return has_migrants_.load(std::memory_order_relaxed); }
  void NoteMigrant() {
    if (!has_migrants()) has_migrants_.store(true, std::memory_order_relaxed);
  }

  // Lookouts. See rescue.cc.
  void AddMover(CpuVpSet& set);
  static void RemoveMover(CpuVpSet& set) { StateOf(set).movers.fetch_sub(1); }
  // The sets that have ever had a mover, linked through SetState::next_listed.
  CpuVpSet* newest_listed_set() const { return newest_listed_set_.load(); }
  // Whether a thread has lately held up its cpu_vp for long.
  bool IsAlert(Deadline now) const { return now < alert_until_.load(std::memory_order_relaxed); }
  void StayAlertUntil(Deadline time) { alert_until_.store(time, std::memory_order_relaxed); }

  Scheduler* owner = nullptr;

 private:
  friend class SimulatedDispatcher;

  SchedulerCore(const SchedulerOptions& options, int cpu_vps, std::unique_ptr<StackPool> pool,
                std::unique_ptr<Extension> extension);

  absl::Status StartCpuVp(CpuVp& vp, int cpu);
  std::uint64_t LiveThreads() const;
  bool NoThreadCanRun() const;
  bool StopIfEmpty();
  std::size_t DiscardSuspendedThreads();
  void StopKernelThreads();

  // Fixed once it has started, or nearly so.
  const std::unique_ptr<Extension> extension_;
  const int wait_spin_;
  const bool may_spin_;
  const std::uint64_t process_;
  Stacks stacks_;
  std::vector<std::unique_ptr<CpuVp>> cpu_vps_;
  std::vector<std::unique_ptr<KernelThread>> kernel_threads_;
  std::unique_ptr<CpuVpSet> default_set_;
  std::atomic<bool> has_migrants_{false};
  std::atomic<CpuVpSet*> newest_listed_set_{nullptr};
  std::atomic<bool> draining_{false};
  std::atomic<bool> stopped_{false};
  std::atomic<Deadline> alert_until_{Deadline::Past()};

  static_assert(kMaxCpuVps <= CpuVpMask::kMaxWords * CpuVpMask::kBitsPerWord);
  CpuVpMask sleepers_;
  CpuVpMask offers_;
  // What NoteSleep has been told. It may wrap around.
  alignas(arch::kCacheLineSize) std::atomic<std::uint64_t> gains_{0};

  alignas(arch::kCacheLineSize) std::atomic<int> visitors_{0};
  std::atomic<std::uint32_t> next_wait_vp_{0};
  KernelMutex mutex_;
  Counter failed_threads_;                             // Written under `mutex_`.
  Counter foreign_threads_;                            // Written under `mutex_`.
  std::vector<std::unique_ptr<CpuVpSet>> other_sets_;  // Under `mutex_`.
  Mutex shutdown_mutex_;
  SpinLock drained_lock_;
  WaitQueue drained_;
  ThreadLimit thread_limit_;
  OffloadPool offload_pool_;
  Ticker ticker_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_SCHEDULER_CORE_H_
