// The C API: starting a runtime, its sets, and the cause of the last failure.

#include <pthread.h>

#include <mutex>
#include <string>
#include <vector>

#include "syscalls/c_api/common.h"
#include "uk/arch/internal/interface.h"
#include "uk/reactor/runtime.h"
#include "uk/sched/thread_local.h"

namespace uk::internal {
namespace {

static_assert(UK_REACTOR_AUTO == static_cast<int>(Reactor::kAuto) &&
              UK_REACTOR_IO_URING == static_cast<int>(Reactor::kIoUring) &&
              UK_REACTOR_EPOLL == static_cast<int>(Reactor::kEpoll) &&
              UK_REACTOR_POLL == static_cast<int>(Reactor::kPoll));

std::string& LastError() {
  static const ThreadLocal<std::string> last_error;
  return *last_error;
}

// The calls of uk_run in progress. It is never destroyed, since threads may run during `exit`.
class Runs {
 public:
  static Runs& Get() {
    static Runs& runs = *new Runs;
    return runs;
  }

  void Add(const std::shared_ptr<Scheduler>& scheduler) {
    const std::lock_guard lock(mutex_);
    schedulers_.emplace_back(scheduler);
  }

  void Remove(const std::shared_ptr<Scheduler>& scheduler) {
    const std::lock_guard lock(mutex_);
    std::erase_if(schedulers_, [&](const auto& other) { return other.lock() == scheduler; });
  }

  std::shared_ptr<Scheduler> Only() {
    const std::lock_guard lock(mutex_);
    return schedulers_.size() == 1 ? schedulers_.front().lock() : nullptr;
  }

 private:
  Runs() {
    pthread_atfork([] { Get().mutex_.lock(); }, [] { Get().mutex_.unlock(); },
                   [] {
                     Get().schedulers_.clear();
                     Get().mutex_.unlock();
                   });
  }

  KernelMutex mutex_;
  std::vector<std::weak_ptr<Scheduler>> schedulers_;
};

[[gnu::constructor(102)]] void HoldAcrossForks() { Runs::Get(); }

RuntimeOptions Translate(const uk_options& from) {
  const auto spin = [&](int own) { return own == 0 ? from.spin : std::max(own, 0); };
  RuntimeOptions to;
  to.cpu_vps = from.cpu_vps;
  to.pin_cpu_vps = from.pin_cpu_vps != 0;
  if (from.stack_size != 0) to.stack_size = from.stack_size;
  to.prefill_stacks = from.prefill_stacks;
  to.max_threads = from.max_threads;
  if (from.offload_threads != 0) to.offload_threads = from.offload_threads;
  to.reactor = static_cast<Reactor>(from.reactor);
  to.batch_arrivals = from.no_batch_arrivals == 0;
  to.net_vps = from.net_vps;
  to.io_vps = from.io_vps;
  to.wait_vps = from.wait_vps;
  to.spin = {.accept = spin(from.spin_accept),
             .connect = spin(from.spin_connect),
             .recv = spin(from.spin_recv),
             .send = spin(from.spin_send),
             .read = spin(from.spin_read),
             .write = spin(from.spin_write),
             .wait = spin(from.spin_wait)};
  return to;
}

int Run(const uk_options& options, void (*main)(void*), void* arg) {
  if (main == nullptr) return Fail(EINVAL, "the main function is null");
  if (!AllZero(options.reserved)) return Fail(EINVAL, "uk_options.reserved is not zero");
  if (options.reactor < UK_REACTOR_AUTO || options.reactor > UK_REACTOR_POLL) {
    return Fail(EINVAL, "uk_options.reactor is not one of UK_REACTOR_*");
  }
  absl::StatusOr<std::unique_ptr<Runtime>> started = Runtime::Start(Translate(options));
  if (!started.ok()) {
    const int error = Fail(started.status());
    return error == EINVAL || error == EAGAIN ? error : ENOTSUP;
  }
  const std::shared_ptr<Scheduler> runtime = *std::move(started);
  Runs::Get().Add(runtime);
  const absl::Status status = runtime->Run([main, arg] { main(arg); });
  Runs::Get().Remove(runtime);
  return status.ok() ? 0 : Fail(status);
}

uk_cpu_vp_set* Wrap(CpuVpSet* set) { return reinterpret_cast<uk_cpu_vp_set*>(set); }

}  // namespace

int Fail(int error, const char* cause) {
  LastError() = cause;
  return error;
}

int Fail(const absl::Status& status) {
  LastError() = std::string(status.message());
  switch (status.code()) {
    case absl::StatusCode::kInvalidArgument:
      return EINVAL;
    case absl::StatusCode::kResourceExhausted:
      return EAGAIN;
    case absl::StatusCode::kFailedPrecondition:
      return EPERM;
    case absl::StatusCode::kAborted:
    case absl::StatusCode::kCancelled:
      return ECANCELED;
    default:
      return ENOTSUP;
  }
}

int FailWithoutRuntime() {
  return Fail(EPERM, "the caller is a kernel thread, and no uk_run or several are in progress");
}

std::shared_ptr<Scheduler> DefaultScheduler() {
  // A scheduler outlives its own threads, so they need no share in it.
  if (Scheduler* own = Scheduler::Current()) return {std::shared_ptr<void>(), own};
  return Runs::Get().Only();
}

extern "C" {

int uk_run(const uk_options* options, void (*main)(void*), void* arg) {
  return Run(options != nullptr ? *options : uk_options{}, main, arg);
}

const char* uk_lastError() { return LastError().c_str(); }

int uk_currentReactor() {
  const Runtime* runtime = Runtime::Current();
  return runtime != nullptr ? static_cast<int>(runtime->reactor()) : UK_REACTOR_AUTO;
}

int uk_createCpuVpSet(uk_cpu_vp_set** set, const int* cpu_vps, int count) {
  if (set == nullptr) return Fail(EINVAL, "there is nowhere to store the set");
  if (cpu_vps == nullptr || count < 1) return Fail(EINVAL, "a set needs at least one cpu_vp");
  const std::shared_ptr<Scheduler> scheduler = DefaultScheduler();
  if (scheduler == nullptr) return FailWithoutRuntime();
  const absl::StatusOr<CpuVpSet*> created = scheduler->CreateSet({cpu_vps, cpu_vps + count});
  if (!created.ok()) return Fail(created.status());
  *set = Wrap(*created);
  return 0;
}

uk_cpu_vp_set* uk_defaultCpuVpSet() {
  const std::shared_ptr<Scheduler> scheduler = DefaultScheduler();
  return scheduler != nullptr ? Wrap(scheduler->default_set()) : nullptr;
}

int uk_getNextCpuVp(uk_cpu_vp_set* set) {
  if (set != nullptr) return Unwrap(set)->NextCpuVp();
  const std::shared_ptr<Scheduler> scheduler = DefaultScheduler();
  return scheduler != nullptr ? scheduler->default_set()->NextCpuVp() : -1;
}

int uk_countCpuVps(const uk_cpu_vp_set* set) {
  if (set != nullptr) {
    return static_cast<int>(reinterpret_cast<const CpuVpSet*>(set)->cpu_vps().size());
  }
  const std::shared_ptr<Scheduler> scheduler = DefaultScheduler();
  return scheduler != nullptr ? scheduler->cpu_vp_count() : -1;
}

int uk_currentCpuVp() { return CurrentCpuVp(); }

}  // extern "C"
}  // namespace uk::internal
