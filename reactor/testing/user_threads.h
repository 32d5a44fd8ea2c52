// Shorthand for the user threads of the I/O tests.

#ifndef UK_REACTOR_TESTING_USER_THREADS_H_
#define UK_REACTOR_TESTING_USER_THREADS_H_

#include <functional>
#include <utility>
#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sched/thread.h"

namespace uk::test {

// For what must happen: only a hang takes this long.
inline constexpr absl::Duration kPatience = absl::Seconds(30);

// Starts `call` on the caller's cpu_vp, and returns once it has been suspended or has ended.
inline JoinHandle<long> Begin(std::function<long()> call) {
  bool begun = false;
  JoinHandle<long> thread = Spawn({.cpu_vp = CurrentCpuVp()}, [&begun, call = std::move(call)] {
                              begun = true;
                              return call();
                            }).value();
  while (!begun) Yield();
  return thread;
}

inline int LastCpuVp() { return Scheduler::Current()->cpu_vp_count() - 1; }

inline void OnLastCpuVp(const std::function<void()>& action) {
  Spawn({.cpu_vp = LastCpuVp()}, action)->Join();
}

// Joins its threads when it goes.
class Threads {
 public:
  void Add(const ThreadOptions& options, std::function<void()> body) {
    threads_.push_back(Spawn(options, std::move(body)).value());
  }

  void Cancel() const {
    for (const JoinHandle<>& thread : threads_) thread.Cancel();
  }

 private:
  std::vector<JoinHandle<>> threads_;
};

}  // namespace uk::test

#endif  // UK_REACTOR_TESTING_USER_THREADS_H_
