#include "uk/sched/internal/offload_pool.h"

#include <cfenv>
#include <exception>
#include <utility>

#include "uk/arch/cpu.h"
#include "uk/sched/internal/base/cpu_count.h"
#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/internal/scheduler_core.h"
#include "uk/sync/internal/interface.h"

namespace uk::internal {

// On the heap, since a cancelled caller leaves before it ends.
struct OffloadPool::Job {
  void Run() {
    errno = error;
    try {
      task->Run();
    } catch (...) {
      exception = std::current_exception();
    }
    error = errno;
    if (!arch::FloatControl::Read().SameModes(float_control)) float_control.Write();
  }

  Task* task = nullptr;
  std::unique_ptr<Task> owned_task;
  int error = 0;
  const arch::FloatControl float_control = arch::FloatControl::Read();  // The caller's.
  std::exception_ptr exception;
  // Under the pool's mutex.
  Parker* caller = nullptr;  // Null once it has left.
  bool begun = false;
};

namespace {

thread_local const OffloadPool* own_pool = nullptr;

WaitStatus Offload(const std::shared_ptr<OffloadPool::Job>& job, bool cancellable,
                   Deadline deadline) {
  job->error = errno;
  // A simulation has one kernel thread, and cannot tell a wait for another from a deadlock.
  if (ThisThread() == nullptr || CurrentSimulator() != nullptr) {
    SchedulePoint();
    job->Run();
  } else {
    const WaitStatus status =
        ThisCpuVp()->scheduler().offload_pool().Run(job, cancellable, deadline);
    if (status != WaitStatus::kOk) return status;
  }
  job->owned_task.reset();
  errno = job->error;
  if (job->exception != nullptr) std::rethrow_exception(std::exchange(job->exception, nullptr));
  return WaitStatus::kOk;
}

}  // namespace

void RunOffloaded(Task& task) {
  const auto job = std::make_shared<OffloadPool::Job>();
  job->task = &task;
  Offload(job, /*cancellable=*/false, Deadline::Never());
}

WaitStatus RunOffloaded(std::unique_ptr<Task> task, Deadline deadline) {
  if (const WaitStatus status = Parker::Current().BeginCall(deadline); status != WaitStatus::kOk) {
    return status;
  }
  const auto job = std::make_shared<OffloadPool::Job>();
  job->task = task.get();
  job->owned_task = std::move(task);
  return Offload(job, /*cancellable=*/true, deadline);
}

OffloadPool::OffloadPool(int max_threads, std::vector<int> cpus)
    : max_threads_(max_threads), cpus_(std::move(cpus)) {}

OffloadPool::~OffloadPool() { Stop(); }

WaitStatus OffloadPool::Run(const std::shared_ptr<Job>& job, bool cancellable, Deadline deadline) {
  const Wait wait{.what = "offload", .interruptible = cancellable, .deadline = deadline};
  Parker& caller = Parker::Current();
  std::unique_lock lock(mutex_);
  if (!EnsureWorker()) {
    lock.unlock();
    job->Run();
    return WaitStatus::kOk;
  }
  job->caller = &caller;
  const auto place = queue_.insert(queue_.end(), job);
  caller.Arm(wait);
  lock.unlock();
  work_.NotifyOne();

  const WaitStatus status = caller.Park(wait);
  if (status != WaitStatus::kOk) {
    lock.lock();
    job->caller = nullptr;
    if (!job->begun) queue_.erase(place);
  }
  return status;
}

bool OffloadPool::EnsureWorker() {
  if (running_ + queue_.size() >= threads_.size() && threads_.size() < max_threads_) {
    absl::StatusOr<std::unique_ptr<KernelThread>> thread =
        KernelThread::Start("offload", [this] { Work(); });
    if (thread.ok()) threads_.push_back(*std::move(thread));
  }
  return !threads_.empty();
}

void OffloadPool::Work() {
  own_pool = this;
  // If this fails, it can still work on the CPUs that it inherited.
  if (!cpus_.empty()) PinCallerTo(cpus_).IgnoreError();
  std::unique_lock lock(mutex_);
  while (true) {
    while (!stopping_ && queue_.empty()) work_.Wait(mutex_);
    if (queue_.empty()) return;
    std::shared_ptr<Job> job = std::move(queue_.front());
    queue_.pop_front();
    job->begun = true;
    ++running_;
    lock.unlock();
    // The x87 unit would trap on a flag that an earlier job raised, if this one unmasks it.
    std::fesetenv(FE_DFL_ENV);
    job->float_control.Write();
    job->Run();

    lock.lock();
    --running_;
    Parker* const caller = job->caller;
    const bool claimed = caller != nullptr && caller->Claim(WaitStatus::kOk);
    lock.unlock();
    job.reset();
    if (claimed) caller->Unpark();
    lock.lock();
  }
}

void OffloadPool::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  work_.NotifyAll();
  threads_.clear();
}

bool OffloadPool::IsOwnKernelThread() const { return own_pool == this; }

}  // namespace uk::internal
