#include "uk/sync/mutex.h"

#include <thread>

#include "check.h"

using uk::Deadline;

template <typename AnyMutex>
static void CheckExcludes() {
  static constinit AnyMutex mutex;
  mutex.lock();
  CHECK(std::as_const(mutex).HeldByCaller());
  std::thread([] {
    CHECK(!mutex.HeldByCaller() && !mutex.try_lock());
    CHECK(!mutex.try_lock_for(std::chrono::microseconds(1)));
    CHECK(!mutex.try_lock_until(Deadline::Past()));
  }).join();
  mutex.unlock();
  CHECK(mutex.try_lock());
  mutex.unlock();
  CHECK(mutex.try_lock_for(absl::Hours(1)));
  mutex.unlock();
  CHECK(mutex.try_lock_until(Deadline::Never()));
  mutex.unlock();
}

TEST(MutexesExclude) {
  CheckExcludes<uk::Mutex>();
  CheckExcludes<uk::RecursiveMutex>();
}

TEST(RecursiveMutexCounts) {
  uk::RecursiveMutex mutex;
  mutex.lock();
  mutex.lock();
  mutex.unlock();
  CHECK(mutex.HeldByCaller());
  mutex.unlock();
  CHECK(!mutex.HeldByCaller());
}

#include "uk/sync/condition_variable.h"

using uk::WaitStatus;

template <typename AnyMutex>
static void CheckWaits() {
  static constinit uk::ConditionVariable changed;
  AnyMutex mutex;
  std::unique_lock lock(mutex);
  const auto never = [] { return false; };
  CHECK(changed.Wait(mutex, Deadline::Past()) == WaitStatus::kTimedOut);
  CHECK(changed.Wait(lock, Deadline::Past()) == WaitStatus::kTimedOut);
  CHECK(changed.Wait(mutex, never, Deadline::Past()) == WaitStatus::kTimedOut);
  CHECK(changed.Wait(lock, never, Deadline::Past()) == WaitStatus::kTimedOut);

  int step = 0;
  std::thread other([&] {
    std::unique_lock own(mutex);
    step = 1;
    changed.NotifyOne();
    CHECK(changed.Wait(own, [&] { return step == 2; }) == WaitStatus::kOk);
    step = 3;
    changed.NotifyAll();
  });
  CHECK(changed.Wait(mutex) == WaitStatus::kOk && step == 1);
  step = 2;
  changed.NotifyOne();
  CHECK(changed.Wait(lock) == WaitStatus::kOk && step == 3);
  other.join();
}

TEST(ConditionsWaitWithEitherMutex) {
  CheckWaits<uk::Mutex>();
  CheckWaits<uk::RecursiveMutex>();
}
