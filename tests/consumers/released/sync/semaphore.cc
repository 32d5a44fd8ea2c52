#include "uk/sync/semaphore.h"

#include "check.h"

static int Drain(uk::Semaphore& semaphore) {
  int permits = 0;
  while (semaphore.Acquire(uk::Deadline::Past()) == uk::WaitStatus::kOk) ++permits;
  return permits;
}

TEST(CountsPermits) {
  static constinit uk::Semaphore none, three(3);
  CHECK(Drain(none) == 0);
  none.Release();
  CHECK(Drain(none) == 1);
  three.Release(2);
  CHECK(three.Acquire() == uk::WaitStatus::kOk && Drain(three) == 4);
}
