// Makes system calls fail or fall short at random, in the ways that Linux may.

#ifndef UK_TESTS_STRESS_FAULTS_H_
#define UK_TESTS_STRESS_FAULTS_H_

#include <atomic>
#include <cstdint>

#include "uk/reactor/testing/syscall_hook.h"

namespace uk::test {

// Shorter transfers are left whole, so a datagram of this size is never cut.
inline constexpr long kMaxUncutSize = 64;

class Faults {
 public:
  // From now on about one call in `rarity` is hit, or none for zero.
  void Set(std::uint64_t seed, int rarity);

  std::uint64_t injected() const { return injected_.load(); }

 private:
  long Make(SystemCall call);

  std::atomic<std::uint64_t> seed_{0};
  std::atomic<int> rarity_{0};
  std::atomic<std::uint64_t> injected_{0};
  const SyscallHook hook_{[this](SystemCall call) { return Make(call); }};
};

}  // namespace uk::test

#endif  // UK_TESTS_STRESS_FAULTS_H_
