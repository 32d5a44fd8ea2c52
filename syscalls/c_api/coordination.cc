// The C API: semaphores, barriers and once.

#include <atomic>
#include <cstdint>
#include <memory>

#include "absl/cleanup/cleanup.h"
#include "syscalls/c_api/common.h"
#include "uk/sync/barrier.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/once.h"
#include "uk/sync/semaphore.h"

namespace uk::internal {
namespace {

// A barrier has no useful state of all zeros.
struct CheckedBarrier {
  explicit CheckedBarrier(int threads) : barrier(threads) {}

  Barrier barrier;
  bool ready = true;
};

Barrier* IfReady(uk_barrier* barrier) {
  if (barrier == nullptr || !As<CheckedBarrier>(barrier).ready) return nullptr;
  return &As<CheckedBarrier>(barrier).barrier;
}

// Only the thread that runs the routine stores its id, so no other finds its own there.
struct CheckedOnce {
  Once once;
  std::atomic<std::uint64_t> runner;
};

int CallOnce(uk_once* room, void (*fn)(void*), void* arg, Deadline deadline) {
  if (room == nullptr || fn == nullptr) return EINVAL;
  std::atomic<std::uint64_t>& runner = As<CheckedOnce>(room).runner;
  if (runner.load(std::memory_order_relaxed) == Parker::Current().id()) return EDEADLK;
  const auto routine = [&] {
    runner.store(Parker::Current().id(), std::memory_order_relaxed);
    const absl::Cleanup clear = [&] { runner.store(0, std::memory_order_relaxed); };
    fn(arg);
  };
  return As<CheckedOnce>(room).once.TryCall(routine, deadline) ? 0 : ETIMEDOUT;
}

}  // namespace

extern "C" {

int uk_initSemaphore(uk_semaphore* semaphore, int permits) {
  if (semaphore == nullptr || permits < 0) return EINVAL;
  std::construct_at(&As<Semaphore>(semaphore), permits);
  return 0;
}

int uk_acquire(uk_semaphore* semaphore) { return uk_timedAcquire(semaphore, -1); }

int uk_tryAcquire(uk_semaphore* semaphore) {
  if (semaphore == nullptr) return EINVAL;
  const auto attempt = [&] {
    return As<Semaphore>(semaphore).Acquire(Deadline::Past()) == WaitStatus::kOk ? 0 : EBUSY;
  };
  if (const int error = attempt(); error == 0 || CheckCancelled() == WaitStatus::kOk) return error;
  const CancelScope shield(CancelScope::Shielded{});
  return attempt();
}

int uk_timedAcquire(uk_semaphore* semaphore, int64_t timeout_microseconds) {
  if (semaphore == nullptr) return EINVAL;
  return ToErrno(As<Semaphore>(semaphore).Acquire(DeadlineAfter(timeout_microseconds)));
}

int uk_release(uk_semaphore* semaphore) {
  if (semaphore == nullptr) return EINVAL;
  As<Semaphore>(semaphore).Release();
  return 0;
}

int uk_initBarrier(uk_barrier* barrier, int threads) {
  if (barrier == nullptr || threads < 1) return EINVAL;
  std::construct_at(&As<CheckedBarrier>(barrier), threads);
  return 0;
}

int uk_waitBarrier(uk_barrier* barrier, int* serial, int64_t timeout_microseconds) {
  Barrier* const ready = IfReady(barrier);
  if (ready == nullptr) return EINVAL;
  const Barrier::Result result = ready->Wait(DeadlineAfter(timeout_microseconds));
  if (serial != nullptr) *serial = result.serial ? 1 : 0;
  return ToErrno(result.status);
}

int uk_destroyBarrier(uk_barrier* barrier) {
  Barrier* const ready = IfReady(barrier);
  if (ready == nullptr) return EINVAL;
  if (ready->waiting() != 0) return EBUSY;
  std::destroy_at(ready);
  As<CheckedBarrier>(barrier).ready = false;
  return 0;
}

int uk_callOnce(uk_once* once, void (*fn)(void*), void* arg) {
  return CallOnce(once, fn, arg, Deadline::Never());
}

int uk_tryCallOnce(uk_once* once, void (*fn)(void*), void* arg) {
  return AsTry(CallOnce(once, fn, arg, Deadline::Past()));
}

int uk_timedCallOnce(uk_once* once, void (*fn)(void*), void* arg, int64_t timeout_microseconds) {
  return CallOnce(once, fn, arg, DeadlineAfter(timeout_microseconds));
}

}  // extern "C"
}  // namespace uk::internal
