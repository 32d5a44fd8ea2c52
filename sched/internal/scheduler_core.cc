#include "uk/sched/internal/scheduler_core.h"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/internal/thread/lifecycle.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {
namespace {

// Abseil builds its table of error texts at the first use. ThreadSanitizer cannot see the guard of
// that static in an uninstrumented library, so the first use must come before any thread.
[[maybe_unused]] const bool error_texts_built =
    kThreadSanitizer && !absl::ErrnoToStatus(EIO, "").ok();

// How many forks lie between this process and the one that first started a scheduler.
std::atomic<std::uint64_t> forks{0};

void AfterForkInChild() {
  forks.fetch_add(1);
  if (ThisCpuVp() != nullptr) {
    SetThisCpuVp(nullptr);
    SetThisPoller(nullptr);
    Parker::BecomeKernelThread();
  }
  ForgetThreadTable();
}

absl::Status Inherited() {
  return absl::FailedPreconditionError("this scheduler belongs to the process that forked");
}

// `exit` destroys the main thread's thread_local objects before any static one.
thread_local bool exiting = false;

void WatchForExit() {
  struct Watch {
    ~Watch() { exiting = true; }
  };
  if (gettid() == getpid()) {
    thread_local const Watch watch;
  }
}

// A kernel thread that a pinned cpu_vp starts must not stay on that CPU. Otherwise nothing sets an
// affinity, since a seccomp filter may kill the process for it.
std::vector<int> CpusOfHelpers(const SchedulerOptions& options) {
  return options.pin_cpu_vps ? AllowedCpus() : std::vector<int>();
}

absl::Status Validate(const SchedulerOptions& options) {
  if (options.cpu_vps < 0 || options.cpu_vps > kMaxCpuVps) {
    return absl::InvalidArgumentError(
        absl::StrCat("cpu_vps is ", options.cpu_vps, "; it must be from 0 to ", kMaxCpuVps));
  }
  if (options.offload_threads < 1) {
    return absl::InvalidArgumentError(
        absl::StrCat("offload_threads is ", options.offload_threads, "; it must be at least 1"));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<OwnedCore> SchedulerCore::Start(const SchedulerOptions& options,
                                               std::unique_ptr<Extension> extension) {
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, AfterForkInChild);
  if (absl::Status status = Validate(options); !status.ok()) return status;
  WatchForExit();
  absl::StatusOr<std::unique_ptr<StackPool>> pool =
      StackPool::Create({.stack_size = options.stack_size,
                         .prefill = options.prefill_stacks,
                         .guard = options.stack_guard});
  if (!pool.ok()) return pool.status();

  const int count = options.cpu_vps != 0 ? options.cpu_vps : DefaultCpuVpCount();
  OwnedCore core(new SchedulerCore(options, count, *std::move(pool), std::move(extension)));
  const std::vector<int> cpus = AllowedCpus();
  for (int i = 0; i < count; ++i) {
    const int cpu = options.pin_cpu_vps ? cpus[i % cpus.size()] : -1;
    if (absl::Status status = core->StartCpuVp(core->cpu_vp(i), cpu); !status.ok()) return status;
  }
  return core;
}

SchedulerCore::SchedulerCore(const SchedulerOptions& options, int cpu_vps,
                             std::unique_ptr<StackPool> pool, std::unique_ptr<Extension> extension)
    : extension_(std::move(extension)),
      wait_spin_(extension_ != nullptr ? extension_->wait_spin : 0),
      // A spinning cpu_vp must not be in the way of the one that it waits for.
      may_spin_(cpu_vps > 1 && cpu_vps <= static_cast<int>(AllowedCpus().size())),
      process_(forks.load()),
      stacks_(std::move(pool), options.stack_guard),
      sleepers_(cpu_vps),
      offers_(cpu_vps),
      thread_limit_(options.max_threads),
      offload_pool_(options.offload_threads, CpusOfHelpers(options)),
      ticker_(cpu_vps, CpusOfHelpers(options)) {
  std::vector<int> all(cpu_vps);
  std::iota(all.begin(), all.end(), 0);
  for (const int index : all) {
    cpu_vps_.push_back(std::make_unique<CpuVp>(*this, index, stacks_.default_pool()));
  }
  default_set_.reset(new CpuVpSet(*this, std::move(all)));
}

absl::Status SchedulerCore::StartCpuVp(CpuVp& vp, int cpu) {
  absl::Status status;
  FutexEvent ready;
  absl::StatusOr<std::unique_ptr<KernelThread>> thread =
      KernelThread::Start(absl::StrCat("cpu_vp ", vp.index()), [&, this, cpu] {
        CpuVp& self = vp;
        absl::StatusOr<std::unique_ptr<Poller>> poller =
            extension_ != nullptr ? extension_->MakePoller(self.index())
                                  : std::unique_ptr<Poller>(std::make_unique<FutexPoller>());
        status = poller.status();
        if (cpu >= 0) status.Update(PinCallerTo({cpu}));
        if (!status.ok()) return ready.Post();
        self.set_poller(*std::move(poller));
        self.Run(ready);
      });
  if (!thread.ok()) return thread.status();
  kernel_threads_.push_back(*std::move(thread));
  ready.Wait(Deadline::Never());
  return status;
}

void DeleteCore::operator()(SchedulerCore* core) const { delete core; }

SchedulerCore::~SchedulerCore() { StopKernelThreads(); }

bool SchedulerCore::IsInherited() const {
  return process_ != forks.load(std::memory_order_relaxed);
}

bool SchedulerCore::IsOwnKernelThread() const {
  const CpuVp* vp = ThisCpuVp();
  return (vp != nullptr && &vp->scheduler() == this) || offload_pool_.IsOwnKernelThread();
}

bool SchedulerCore::MustBeLeaked() const {
  return IsInherited() || IsOwnKernelThread() || (exiting && LiveThreads() != 0);
}

absl::Status SchedulerCore::Shutdown() {
  if (IsInherited()) return Inherited();
  if (IsOwnKernelThread()) {
    return absl::FailedPreconditionError("a scheduler's own thread cannot wait for it to stop");
  }
  const LockGuard shutting_down(shutdown_mutex_);
  draining_.store(true);
  std::size_t discarded = 0;
  while (!StopIfEmpty()) {
    drained_lock_.lock();
    if (thread_limit_.HoldsWhileStuck([this] { return NoThreadCanRun(); })) {
      drained_lock_.unlock();
      // A creator that is refused may yet resume the suspended threads, or end and so make room.
      if (!thread_limit_.RefuseOne()) discarded += DiscardSuspendedThreads();
    } else {
      drained_.UnlockAndWait(drained_lock_, {.what = "shutdown", .interruptible = false});
    }
  }
  StopKernelThreads();
  if (discarded == 0) return absl::OkStatus();
  return absl::AbortedError(absl::StrCat(discarded, " suspended thread(s) were never resumed"));
}

// The ends are read before the creations, so every end has its creation counted. If the two are
// equal, there was a moment between them with no thread alive, and only a kernel thread can add
// one.
std::uint64_t SchedulerCore::LiveThreads() const {
  std::uint64_t ended = failed_threads_.get();
  for (const auto& vp : cpu_vps_) ended += vp->threads_ended.get();
  std::uint64_t created = foreign_threads_.get();
  for (const auto& vp : cpu_vps_) created += vp->threads_created.get();
  return created - ended;
}

// Whether every thread is suspended, or stuck at `max_threads`. A thread counts as created before
// it counts as either. So those are read first, and once more to see that none went on, and perhaps
// ended, meanwhile.
bool SchedulerCore::NoThreadCanRun() const {
  const auto count_held = [this] { return suspended_threads.load() + thread_limit_.stuck(); };
  const std::uint64_t held = count_held();
  return LiveThreads() == held && count_held() == held;
}

bool SchedulerCore::StopIfEmpty() {
  const std::lock_guard lock(mutex_);
  if (LiveThreads() == 0) stopped_.store(true);
  return stopped();
}

std::size_t SchedulerCore::DiscardSuspendedThreads() {
  if (suspended_threads.load() == 0) return 0;
  std::vector<ThreadRef> threads;
  ForEachThread([&](ThreadSlot& slot) {
    if ((slot.flags() & ThreadSlot::kSuspended) != 0 && &Of(*slot.thread().set) == this) {
      threads.push_back(slot.Ref());
    }
  });
  return std::count_if(threads.begin(), threads.end(), [](ThreadRef thread) {
    return ResumeThread(*ThreadSlot::Of(thread), thread.id(), /*run=*/false);
  });
}

void SchedulerCore::NoteIdle() {
  if (!draining_.load() || !NoThreadCanRun()) return;
  WakeList woken;
  const LockGuard lock(drained_lock_);
  drained_.ClaimAll(woken);
}

// The sum is wrong only by what other cpu_vps have yet to tell, and each of those comes here later.
void SchedulerCore::NoteSleep(std::uint64_t gain) {
  const std::uint64_t gains = gains_.fetch_add(gain) + gain;
  if (!draining_.load()) return;
  const std::uint64_t live = gains + foreign_threads_.get() - failed_threads_.get();
  const std::uint64_t held = suspended_threads.load() + thread_limit_.stuck();
  if (static_cast<std::int64_t>(live - held) <= 0) NoteIdle();
}

void SchedulerCore::StopKernelThreads() {
  ticker_.Stop();  // It writes to the cpu_vps' thread-local storage.
  stopped_.store(true);
  for (const auto& vp : cpu_vps_) vp->WakeIfAsleep();
  kernel_threads_.clear();
  offload_pool_.Stop();
  if (extension_ != nullptr) extension_->Stop();
  for (Backoff backoff; visitors_.load() != 0;) backoff.Wait();
}

bool SchedulerCore::CountForeignThread() {
  const std::lock_guard lock(mutex_);
  if (stopped()) return false;
  ++foreign_threads_;
  return true;
}

void SchedulerCore::UncountThread() {
  {
    const std::lock_guard lock(mutex_);
    ++failed_threads_;
  }
  NoteIdle();
}

absl::StatusOr<CpuVpSet*> SchedulerCore::CreateSet(std::vector<int> cpu_vps) {
  if (IsInherited()) return Inherited();
  if (cpu_vps.empty()) return absl::InvalidArgumentError("a set needs at least one cpu_vp");
  std::sort(cpu_vps.begin(), cpu_vps.end());
  for (const int index : {cpu_vps.front(), cpu_vps.back()}) {
    if (index < 0 || index >= cpu_vp_count()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "there is no cpu_vp ", index, "; they are numbered from 0 to ", cpu_vp_count() - 1));
    }
  }
  if (const auto twice = std::adjacent_find(cpu_vps.begin(), cpu_vps.end());
      twice != cpu_vps.end()) {
    return absl::InvalidArgumentError(absl::StrCat("cpu_vp ", *twice, " is in the set twice"));
  }
  const std::lock_guard lock(mutex_);
  return other_sets_.emplace_back(new CpuVpSet(*this, std::move(cpu_vps))).get();
}

SchedulerStats SchedulerCore::Stats() const {
  if (IsInherited()) return {};
  SchedulerStats stats{.threads = LiveThreads(), .stacks = stacks_.Stats()};
  for (const auto& vp : cpu_vps_) stats.cpu_vps.push_back(vp->Stats());
  return stats;
}

TimerHost* SchedulerCore::NextWaitVp() {
  if (extension_ == nullptr || extension_->wait_vps.empty()) return nullptr;
  const std::vector<TimerHost*>& vps = extension_->wait_vps;
  return vps[next_wait_vp_.fetch_add(1, std::memory_order_relaxed) % vps.size()];
}

CpuVp* SchedulerCore::FindSleeper(const CpuVpSet& set) const {
  CpuVp* found = nullptr;
  sleepers_.Find(0, StateOf(set).MembersAmong(), [&](int index) {
    if (cpu_vp(index).asleep()) found = &cpu_vp(index);
    return found != nullptr;
  });
  return found;
}

void SchedulerCore::WakeOneSleeper(const CpuVpSet& set) const {
  sleepers_.Find(0, StateOf(set).MembersAmong(),
                 [this](int index) { return cpu_vp(index).WakeIfAsleep(); });
}

bool SchedulerCore::FindBusy(const CpuVpSet& set, absl::FunctionRef<bool(CpuVp&)> visit) const {
  const auto members_among = StateOf(set).MembersAmong();
  return sleepers_.Find(
      0, [&](int word, std::uint64_t asleep) { return members_among(word, ~asleep); },
      [&](int index) { return cpu_vp(index).busy() && visit(cpu_vp(index)); });
}

}  // namespace uk::internal
