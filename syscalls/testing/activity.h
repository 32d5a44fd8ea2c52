// Tells whether waiting threads have really gone to sleep.

#ifndef UK_SYSCALLS_TESTING_ACTIVITY_H_
#define UK_SYSCALLS_TESTING_ACTIVITY_H_

#include <algorithm>
#include <atomic>
#include <ctime>

#include "uk/reactor/testing/syscall_hook.h"
#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/this_thread.h"

namespace uk::test {

// Counts the system calls of a test.
class Activity {
 public:
  // Whether there comes a `spell` without a system call, and next to no use of the CPU.
  bool Ceases(absl::Duration spell) const {
    for (const Deadline patience = kPatience; !patience.HasPassed();) {
      const int calls = calls_;
      const std::clock_t start = std::clock();
      const Deadline end = spell;
      while (calls_ == calls && !end.HasPassed()) Sleep(std::min<Deadline>(end, spell / 8));
      const absl::Duration used = absl::Seconds(std::clock() - start) / CLOCKS_PER_SEC;
      if (calls_ == calls && used < spell / 10) return true;
    }
    return false;
  }

 private:
  std::atomic<int> calls_{0};
  const SyscallHook hook_{[this](const SystemCall& call) {
    ++calls_;
    return call.Run();
  }};
};

// Longer than any pause between attempts.
inline constexpr absl::Duration kSpell = absl::Milliseconds(30);

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_ACTIVITY_H_
