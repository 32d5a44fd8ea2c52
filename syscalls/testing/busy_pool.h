#ifndef UK_SYSCALLS_TESTING_BUSY_POOL_H_
#define UK_SYSCALLS_TESTING_BUSY_POOL_H_

#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/sync/event.h"

namespace uk::test {

// Holds the one thread of a pool with `offload_threads = 1`, so that what needs the pool hangs.
class BusyPool {
 public:
  BusyPool() = default;
  BusyPool(const BusyPool&) = delete;
  BusyPool& operator=(const BusyPool&) = delete;
  ~BusyPool() { done_.Set(); }

 private:
  Event done_;
  const JoinHandle<long> holder_ = Begin([this] {
    Offload([this] { return done_.Wait(); });
    return 0;
  });
};

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_BUSY_POOL_H_
