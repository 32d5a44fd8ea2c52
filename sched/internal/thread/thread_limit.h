// The bound on live threads, at which a creator waits for one to end.

#ifndef UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_
#define UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_

#include <cstddef>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "uk/sync/internal/interface.h"
#include "uk/sync/spin_lock.h"

namespace uk::internal {

// Not a Semaphore, whose operations a simulation may reschedule: the dispatcher releases this.
class ThreadLimit {
 public:
  explicit ThreadLimit(std::size_t max_threads) : max_threads_(max_threads), free_(max_threads) {}

  bool bounded() const { return max_threads_ != 0; }

  absl::Status Acquire(Deadline deadline) {
    lock_.lock();
    if (free_ > 0) {
      --free_;
      lock_.unlock();
      return absl::OkStatus();
    }
    const Wait wait{.what = "max_threads", .object = this, .deadline = deadline};
    const WaitStatus status = creators_.UnlockAndWait(lock_, wait);
    if (status == WaitStatus::kOk) return absl::OkStatus();
    return {status == WaitStatus::kTimedOut ? absl::StatusCode::kResourceExhausted
                                            : absl::StatusCode::kCancelled,
            absl::StrCat("cannot create a thread: max_threads (", max_threads_,
                         ") are alive, and the wait for one to end was ",
                         status == WaitStatus::kTimedOut ? "over" : ToString(status))};
  }

  void Release() {
    lock_.lock();
    const Waiter* creator = creators_.ClaimFirst();
    if (creator == nullptr) ++free_;
    lock_.unlock();
    if (creator != nullptr) creator->parker->Unpark();
  }

 private:
  const std::size_t max_threads_;
  SpinLock lock_;
  std::size_t free_;
  WaitQueue creators_;
};

}  // namespace uk::internal

#endif  // UK_SCHED_INTERNAL_THREAD_THREAD_LIMIT_H_
