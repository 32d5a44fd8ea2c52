// A count of permits. Waiters get them in arrival order.
//
//   uk::Semaphore slots(100);
//   if (slots.Acquire() != uk::WaitStatus::kOk) return;
//   Serve(request);
//   slots.Release();
//
// A permit is handed to the first waiter even if its cpu_vp is too busy to run it, so one permit is
// no substitute for a Mutex.
//
// Any thread may release. It may be destroyed as soon as its last Acquire has returned.

#ifndef UK_SYNC_SEMAPHORE_H_
#define UK_SYNC_SEMAPHORE_H_

#include <cstddef>

#include "uk/sync/deadline.h"
#include "uk/sync/internal/count.h"
#include "uk/sync/internal/wait_queue.h"
#include "uk/sync/spin_lock.h"
#include "uk/sync/wait_status.h"

namespace uk {

class Semaphore {
 public:
  constexpr explicit Semaphore(std::size_t permits = 0)
      : permits_(internal::CheckedCount(permits, "a Semaphore's number of permits")) {}
  ~Semaphore() { waiters_.Abandon(lock_); }

  // Takes one permit, exactly if it returns kOk. Cancellable. Pass Deadline::Past() to only try.
  [[nodiscard]] WaitStatus Acquire(Deadline deadline = Deadline::Never());

  void Release(std::size_t permits = 1);

 private:
  SpinLock lock_;
  std::size_t permits_ UK_GUARDED_BY(lock_);
  internal::WaitQueue waiters_;
};

}  // namespace uk

#endif  // UK_SYNC_SEMAPHORE_H_
