#include "uk/syscalls/internal/stand_in.h"

#include <pthread.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/sched/internal/interface.h"
#include "uk/sched/offload.h"
#include "uk/sync/spin_lock.h"
#include "uk/syscalls/internal/signal_relay.h"

namespace uk::internal {
namespace {

// A call that has no need to wait ends within the first pause, and so is never signalled. A signal
// can miss the call, so it is repeated.
constexpr absl::Duration kFirstPause = absl::Microseconds(500);
constexpr absl::Duration kLongestPause = absl::Milliseconds(20);

// A process signal would cut a transfer short. Job control asks whether its two are blocked, so
// those stay as they were inherited, and so does the one with which a sandbox traps calls.
void BlockOtherSignals() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int inherited : {SIGTTIN, SIGTTOU, SIGSYS}) sigdelset(&signals, inherited);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  sigemptyset(&signals);
  sigaddset(&signals, SIGURG);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
}

}  // namespace

class StandIn::Worker {
 public:
  static std::unique_ptr<Worker> Start() {
    auto worker = std::make_unique<Worker>();
    worker->thread_ =
        KernelThread::Start("stand-in", [&self = *worker] { self.Work(); }).value_or(nullptr);
    return worker->thread_ != nullptr ? std::move(worker) : nullptr;
  }

  ~Worker() {
    if (IsInherited()) static_cast<void>(thread_.release());
    job_ = nullptr;
    asked_.Post();
    thread_.reset();
  }

  // A forked child has the record, but not the kernel thread.
  bool IsInherited() const { return process_ != Sys(SYS_getpid); }
  // If so, a signal may still be on its way to the next call.
  bool was_signalled() const { return signalled_.load(); }

  WaitStatus Run(const absl::FunctionRef<void()>& job, const Wait& wait,
                 const std::atomic<bool>& closed) {
    job_ = &job;
    phase_.store(kAsked);
    asked_.Post();
    const WaitStatus status = AwaitEnd(wait, closed);
    if (status == WaitStatus::kOk) return status;
    for (absl::Duration pause = kFirstPause;; pause = std::min(2 * pause, kLongestPause)) {
      const bool had_begun = phase_.load() == kBegun;
      const Wait end{.what = wait.what, .fd = wait.fd, .interruptible = false, .deadline = pause};
      if (AwaitEnd(end, closed) == WaitStatus::kOk) return status;
      if (!had_begun) continue;
      signalled_.store(true);
      thread_->InterruptSystemCall();
    }
  }

 private:
  enum Phase { kAsked, kBegun, kEnded };

  void Work() {
    BlockOtherSignals();
    while (asked_.Wait(Deadline::Never()) && job_ != nullptr) {
      phase_.store(kBegun);
      (*job_)();
      lock_.lock();
      phase_.store(kEnded);
      Parker* const caller = caller_;
      const bool claimed = caller != nullptr && caller->Claim(WaitStatus::kOk);
      lock_.unlock();
      if (claimed) caller->Unpark();
    }
  }

  WaitStatus AwaitEnd(const Wait& wait, const std::atomic<bool>& closed) {
    Parker& parker = Parker::Current();
    {
      const LockGuard lock(lock_);
      if (phase_.load() == kEnded) return WaitStatus::kOk;
      parker.Arm(wait);
      caller_ = &parker;
    }
    // The waiter arms and then reads `closed`, and a closer does the reverse, all seq_cst.
    const WaitStatus status = closed.load() && parker.ClaimIfInterruptible(WaitStatus::kClosed)
                                  ? WaitStatus::kClosed
                                  : parker.Park(wait);
    const LockGuard lock(lock_);
    caller_ = nullptr;
    return status;
  }

  const long process_ = Sys(SYS_getpid);
  const absl::FunctionRef<void()>* job_ = nullptr;  // Null tells the kernel thread to end.
  FutexEvent asked_;
  std::atomic<Phase> phase_{kEnded};
  std::atomic<bool> signalled_{false};
  SpinLock lock_;
  Parker* caller_ UK_GUARDED_BY(lock_) = nullptr;
  std::unique_ptr<KernelThread> thread_;
};

namespace {

// Swaps `worker` with one of those that the caller's cpu_vp keeps until it ends: an empty one with
// a full place, or the reverse. Not inlined, since a thread may migrate between two uses.
[[gnu::noinline]] void SwapWithKept(std::unique_ptr<StandIn::Worker>& worker) {
  // `exit` destroys its caller's thread_locals first, and the threads of that cpu_vp may run on.
  thread_local bool gone = false;
  if (gone || !OnCpuVp()) return;
  struct Kept : std::array<std::unique_ptr<StandIn::Worker>, 4> {
    ~Kept() { gone = true; }
  };
  thread_local Kept kept;
  for (std::unique_ptr<StandIn::Worker>& place : kept) {
    if ((place == nullptr) != (worker == nullptr)) return place.swap(worker);
  }
}

}  // namespace

StandIn::StandIn() {
  if (CurrentSimulator() != nullptr) return;
  SwapWithKept(worker_);
  if (worker_ == nullptr || worker_->IsInherited()) worker_ = Worker::Start();
}

StandIn::~StandIn() {
  if (worker_ != nullptr && !worker_->was_signalled()) SwapWithKept(worker_);
}

StandIn::Outcome StandIn::Run(absl::FunctionRef<long()> system_call, const Wait& wait,
                              const std::atomic<bool>& closed) {
  Outcome outcome{0, WaitStatus::kOk};
  SignalRelay relay;
  const auto job = [&] {
    NoteIo();
    do {
      outcome.result = relay.Catch(system_call);
    } while (outcome.result == -EINTR && (worker_ == nullptr || !worker_->was_signalled()));
    NoteIo();
  };
  if (worker_ != nullptr) {
    outcome.status = worker_->Run(job, wait, closed);
  } else {
    Offload(job);
  }
  relay.Raise();
  return outcome;
}

}  // namespace uk::internal
