// Cuts calls short at random: by a deadline, by cancellation or by a thread signal.

#ifndef UK_SYSCALLS_TESTING_INTERRUPTER_H_
#define UK_SYSCALLS_TESTING_INTERRUPTER_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <thread>
#include <vector>

#include "uk/sched/thread_ref.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/mutex.h"

namespace uk::test {

// The same seed gives the same numbers everywhere.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t Next();
  int Below(int limit) { return static_cast<int>(Next() % limit); }
  bool OneIn(int chances) { return Below(chances) == 0; }

 private:
  std::uint64_t state_;
};

// Whether `result`, which may be minus an error, says that a call was cut short.
bool WasCutShort(long result);

// Strikes from a kernel thread of its own. Any threads may use it at once.
class Interrupter {
 public:
  explicit Interrupter(std::uint64_t seed);
  ~Interrupter();

  // Returns what `call` does. Nearly half of the calls are left alone, so that a lost wake-up is a
  // hang and not something that the next interruption hides.
  long Run(Random& random, const std::function<long(Deadline)>& call);

 private:
  struct Target {
    CancelScope scope{};
    ThreadRef thread;
  };

  void Strike(Random& random);

  Mutex mutex_;
  std::vector<Target*> targets_;
  std::atomic<bool> stopping_{false};
  std::thread striker_;
};

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_INTERRUPTER_H_
