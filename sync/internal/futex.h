#ifndef UK_SYNC_INTERNAL_FUTEX_H_
#define UK_SYNC_INTERNAL_FUTEX_H_

#include <atomic>
#include <cstdint>

#include "uk/sync/deadline.h"

namespace uk::internal {

// A binary semaphore for one waiting kernel thread. It leaves errno alone.
class FutexEvent {
 public:
  constexpr FutexEvent() = default;

  // Consumes a Post, or returns false once `deadline` has passed.
  bool Wait(Deadline deadline);

  // The waiter may free the event as soon as it has seen this.
  void Post();

 private:
  static constexpr std::uint32_t kEmpty = 0, kSleeping = 1, kPosted = 2;

  std::atomic<std::uint32_t> word_{kEmpty};
};

}  // namespace uk::internal

#endif  // UK_SYNC_INTERNAL_FUTEX_H_
