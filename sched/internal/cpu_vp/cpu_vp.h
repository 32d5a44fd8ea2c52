// A cpu_vp: one kernel thread, its four queues, its depot and its dispatcher.
//
// cpu_vp.cc has what threads and wakers ask of it, dispatcher.cc its turn in the ring, roaming.cc
// the way through the depot, idle.cc the sleep handshake, balance.cc stealing and giving away, and
// rescue.cc the lookouts.

#ifndef UK_SCHED_INTERNAL_CPU_VP_CPU_VP_H_
#define UK_SCHED_INTERNAL_CPU_VP_CPU_VP_H_

#include <atomic>
#include <cstdint>
#include <ctime>
#include <memory>
#include <utility>

#include "uk/arch/cpu.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/counter.h"
#include "uk/sched/internal/base/poller.h"
#include "uk/sched/internal/base/timer_wheel.h"
#include "uk/sched/internal/cpu_vp/depot.h"
#include "uk/sched/internal/cpu_vp/garbage_queue.h"
#include "uk/sched/internal/cpu_vp/input_queue.h"
#include "uk/sched/internal/cpu_vp/run_queue.h"
#include "uk/sched/internal/cpu_vp/scout.h"
#include "uk/sched/internal/cpu_vp/sighting.h"
#include "uk/sched/internal/cpu_vp/slice.h"
#include "uk/sched/internal/cpu_vp/start_queue.h"
#include "uk/sched/internal/thread/thread_table.h"
#include "uk/sched/internal/thread/user_thread.h"
#include "uk/sched/scheduler.h"
#include "uk/stackpool/stack_cache.h"

namespace uk::internal {

class SchedulerCore;

// Null on any other kernel thread.
UK_DECLARE_THREAD_POINTER(CpuVp, uk_sched_cpu_vp, ThisCpuVp)

class alignas(arch::kCacheLineSize) CpuVp {
 public:
  CpuVp(SchedulerCore& scheduler, int index, StackPool& stacks);

  int index() const { return index_; }
  SchedulerCore& scheduler() const { return scheduler_; }

  // On its own kernel thread.

  void set_poller(std::unique_ptr<Poller> poller) { poller_ = std::move(poller); }
  Poller& poller() const { return *poller_; }
  StackCache& stacks() { return stacks_; }
  void CountCachedStacks() { cached_stacks_.Set(stacks_.size()); }
  SlotCache& slots() { return slots_; }
  Depot& depot() { return depot_; }

  // Makes the caller the dispatcher, until the scheduler stops. Posts `ready` once a thread dump
  // can find it.
  void Run(FutexEvent& ready);

  // Null while the dispatcher runs.
  Thread* running() const {
    return InstalledParker() != &dispatcher_ ? static_cast<Thread*>(InstalledParker()) : nullptr;
  }

  // The running thread calls these. It may be on another cpu_vp when they return.
  [[gnu::always_inline]] void Yield() {
    Thread& self = SwitchingAway();
    Context::Switch(self.context, Enter(ring_.Advance()));
  }
  [[gnu::always_inline]] void Suspend() {
    Thread& self = Leave();
    Context::Switch(self.context, Enter(ring_.current()));
  }
  void SuspendAndRoam();

  // A Yield but for the switch, which the caller makes next, using no more stack.
  [[gnu::always_inline]] Context& PassTurn(Thread& self) { return Enter(ring_.AdvanceFrom(self)); }

  // Among so many threads, their stacks and records leave the caches between two turns.
  bool IsCrowded() const { return ring_.size() >= kCrowd; }
  // Before a PassTurn in a crowd.
  [[gnu::always_inline]] void FetchAhead(Thread& self) { scout_.Advance(self, switches_.get()); }

  // The running thread's last call. Each returns the context to end in.
  //
  // Neither a joiner nor a creator that waits for admission should have to sit out the rest of the
  // ring, so those two exits go straight to the dispatcher.
  Context& ExitJoinable() {
    SwitchingAway();
    ring_.RemoveCurrent();
    return EnterDispatcherFor(Errand::kFinishJoinable);
  }
  Context& ExitDetached();
  Context& ExitToRest();

  // For the dispatcher.
  bool HasWork() const {
    return !ring_.current_is_alone() || !start_.empty() || !input_.empty() || !depot_.empty();
  }

  // For the running thread.
  bool OthersAreReady() const {
    return ring_.size() > 1 || !depot_.empty() || !input_.empty() || !start_.empty();
  }

  // False if a Yield would surely come straight back.
  bool OthersMayWait() const {
    return OthersAreReady() || !garbage_.empty() || HasTimers() || poller_->has_waiters() ||
           poller_->has_watches();
  }

  // See StartQueue.
  bool HasStealableBefore(int generation) const { return start_.HasStealableBefore(generation); }
  std::uint64_t EndedSinceSleep() const { return threads_ended.get() - ended_at_sleep_; }

  // The slow path of MaybeYield.
  void CheckSlice();

  // Counts a try that the running thread has failed. True if it has been busy-waiting for long.
  bool NoteFailedTry();

  // The running thread would have yielded, had there been anyone to yield to.
  void NoteOffer() { ++offers_; }

  void ArmTimer(Thread& thread, Deadline deadline);

  // Completes the Unpark of one of its threads.
  void Deliver(Thread& thread) {
    if (Accept(thread)) ring_.PushBack(thread);
  }

  // On any kernel thread.

  // Has the dispatcher deliver `thread`.
  void Post(Thread& thread);

  // Makes this the cpu_vp of a ready thread that roams, and queues it in the depot.
  void Deposit(Thread& thread);

  // Queues a new thread, and sees to it that an idle cpu_vp starts it if there is one.
  void Submit(Thread& thread) {
    if (thread.stealable || ThisCpuVp() != this || !start_.empty()) return Share(thread);
    start_.PushOwn(thread);
  }

  // False if it was not asleep.
  bool WakeIfAsleep();

  bool busy() const { return activity_.load() == Activity::kBusy; }
  bool asleep() const { return activity_.load() == Activity::kAsleep; }
  CpuVpStats Stats() const;
  // It stands still while one thread keeps the cpu_vp to itself.
  std::uint64_t progress() const { return switches_.get() + offers_.get(); }

  // For the scheduler's count of live threads.
  Counter threads_created;
  Counter threads_ended;

 private:
  friend class SimulatedDispatcher;

  static constexpr std::size_t kStacksWorthTrimming = 16;
  static constexpr std::uint64_t kCrowd = 512;

  enum class Activity : std::uint8_t { kBusy, kSearching, kAsleep };

  // What a thread that has switched straight to the dispatcher, out of turn, needs done once it is
  // off its stack.
  enum class Errand : std::uint8_t { kNone, kCollectGarbage, kFinishJoinable, kLetRoam };

  [[gnu::always_inline]] Context& Enter(Thread& thread) {
    ++switches_;
    SetInstalledParker(&thread);
    return thread.context;
  }

  Thread& SwitchingAway() { return *(leaving_ = &ring_.current()); }

  Thread& Leave() {
    Thread& self = SwitchingAway();
    self.state = Thread::State::kParked;
    self.RenewBudget();
    ring_.RemoveCurrent();
    ++parks_;
    return self;
  }

  // Whether a woken thread is to be linked into the ring.
  bool Accept(Thread& thread) {
    if (thread.state != Thread::State::kParked) [[unlikely]] {
      thread.unparked_early = true;
      return false;
    }
    if (thread.has_local_timer) DisarmTimer(thread);
    thread.state = Thread::State::kReady;
    return true;
  }
  void DisarmTimer(Thread& thread);
  void Share(Thread& thread);

  Context& EnterDispatcherFor(Errand errand) {
    errand_ = errand;
    return Enter(dispatcher_);
  }

  // dispatcher.cc
  void Dispatch();
  bool HasMoreThanRing() const;
  void RunRing();
  void RunNow(Thread& thread);
  void RunErrand();
  void CollectGarbage();
  void Retire(Stack stack, bool counts_to_limit);
  bool HasTimers() const {
    return !timers_.empty() || !depot_.bound().is_never() || stackless_ != nullptr;
  }
  void ServeTimersAndIo();
  void NotePolled(Deadline now);
  void ExpireTimers(Deadline now);
  void TakeInput();
  void StartThreads();
  void SweepStartQueue();
  void Start(Thread& thread);
  void PrepareFirstTurn(Thread& thread);
  void PrepareContext(Thread& thread);
  std::uint32_t BeginDepotRound();
  void RunDepot(std::uint32_t count);

  // roaming.cc
  void NoteDepotInUse() {
    if (!uses_depot_.load(std::memory_order_relaxed)) {
      uses_depot_.store(true, std::memory_order_relaxed);
    }
  }
  void NoteMobility(Thread& thread);
  void LetRoam(Thread& thread);
  void Shelve(Thread& before);
  bool PrepareNextTurn(Thread& thread);
  void RequeueStackless();

  // idle.cc
  bool Idle();
  Deadline Sleep(Deadline idle_since);
  bool FindWork();
  bool SpinForWork(Deadline since);
  void SleepUntilWoken(Deadline next_look);

  // balance.cc
  template <typename Visit>
  bool FindOffer(Visit visit);
  bool Steal();
  void Offer();
  bool WakeThief();
  void PassOnWakeUp();
  void GiveAway();

  // rescue.cc
  void LookIfDue(Deadline now);
  absl::Duration RescueIfHeldUp(CpuVp& victim, Deadline now);
  Deadline GoOnDuty();
  void GoOffDuty();
  void CallLookouts();

  // Its own.
  Thread dispatcher_;
  alignas(arch::kCacheLineSize) RunQueue ring_{dispatcher_};
  Counter switches_;
  Counter parks_;
  Errand errand_ = Errand::kNone;
  // Anyone sets it, once. A cpu_vp that has never used its depot does not look there.
  std::atomic<bool> uses_depot_{false};
  Thread* leaving_ = nullptr;  // The last thread to switch away, and so the errand's.
  GarbageQueue garbage_;
  std::unique_ptr<Poller> poller_;
  SchedulerCore& scheduler_;
  const int index_;
  std::uint64_t failed_tries_ = 0;
  std::uint64_t tries_counted_at_ = 0;  // A value of progress().
  Deadline tries_counted_since_;
  int spins_to_skip_ = 0;
  int spin_backoff_ = 0;
  bool expects_company_ = false;  // The last idle spell was short, and ended by another thread.
  Deadline next_poll_ = Deadline::Past();
  Deadline next_look_ = Deadline::Past();
  Deadline latest_look_ = Deadline::Past();  // When a lookout's sleep ends.
  std::uint64_t sleeps_at_look_ = 0;
  std::uint64_t created_at_sleep_ = 0;
  std::uint64_t ended_at_sleep_ = 0;
  Deadline next_trim_;
  Deadline next_stack_search_;
  Thread* stackless_ = nullptr;  // Woken from a rest, with no stack to be had. Newest first.
  std::int64_t sweep_credit_ = 0;
  int swept_generation_ = 0;
  Slice slice_;
  Scout scout_;
  Counter rounds_;  // Since it first used its depot. Each idle spell counts too.
  Counter offers_;
  Counter rests_;
  Counter rescues_;
  Counter threads_started_;
  Counter steals_;
  Counter migrations_;
  Counter timers_armed_;
  Counter sleeps_;
  Counter cached_stacks_;
  SlotCache slots_;
  StackCache stacks_;
  TimerWheel timers_;

  // Shared.
  alignas(arch::kCacheLineSize) InputQueue input_;
  std::atomic<Activity> activity_{Activity::kBusy};
  alignas(arch::kCacheLineSize) StartQueue start_;
  alignas(arch::kCacheLineSize) Sighting round_seen_;
  Sighting switch_seen_;
  clockid_t cpu_clock_{};  // Of its kernel thread.
  alignas(arch::kCacheLineSize) Depot depot_;
};

// The calling user thread, or null on a kernel thread or in a dispatcher.
inline Thread* ThisThread() {
  const CpuVp* vp = ThisCpuVp();
  return vp != nullptr ? vp->running() : nullptr;
}

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_CPU_VP_CPU_VP_H_
