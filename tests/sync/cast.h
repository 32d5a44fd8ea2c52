// Runs a test's threads as user threads, as kernel threads, and as a mix of the two.
//
//   using QueueTest = uk::test::CastTest;
//   UK_WITH_EVERY_CAST(QueueTest);
//
//   TEST_P(QueueTest, CarriesAValue) {
//     Together({[&] { queue.Push(7); }, [&] { EXPECT_EQ(queue.Pop(), 7); }});
//   }

#ifndef UK_TESTS_SYNC_CAST_H_
#define UK_TESTS_SYNC_CAST_H_

#include <gtest/gtest.h>

#include <functional>
#include <ostream>
#include <vector>

#include "uk/sync/condition_variable.h"
#include "uk/sync/mutex.h"

namespace uk::test {

struct Cast {
  const char* name;
  // Repeated over a test's threads: 'u' is a user thread, 'm' one that migrates, 'k' a kernel one.
  const char* kinds;
  int cpu_vps;  // User threads are dealt out to them in turn.

  friend std::ostream& operator<<(std::ostream& out, const Cast& cast) { return out << cast.name; }
};

inline constexpr Cast kCasts[] = {
    {"OneCpuVp", "u", 1}, {"TwoCpuVps", "u", 2},  {"EightCpuVps", "u", 8},  {"Migrating", "m", 2},
    {"Kernel", "k", 1},   {"UserFirst", "uk", 1}, {"KernelFirst", "ku", 2},
};

class CastTest : public testing::TestWithParam<Cast> {
 protected:
  using Parts = std::vector<std::function<void()>>;

  // Runs each part on a thread of its own, and waits for all. Fails on a leaked thread or stack.
  static void Together(const Parts& parts);
};

// Holds threads until all have arrived, even cancelled ones. It fails the test if one is woken
// early, as it would be by a wake-up left over from its previous wait.
class Barrier {
 public:
  explicit Barrier(int threads) : threads_(threads) {}
  void Arrive();

 private:
  const int threads_;
  Mutex mutex_;
  ConditionVariable all_arrived_;
  int arrivals_ UK_GUARDED_BY(mutex_) = 0;
};

// A duration below `limit` microseconds. Successive rounds spread evenly over that range.
absl::Duration Jitter(int round, int limit);

// Lets time pass without sleeping in the kernel, which would be too coarse to aim at a race. A user
// thread yields at least once.
void Dawdle(absl::Duration duration = absl::ZeroDuration());

}  // namespace uk::test

#define UK_WITH_EVERY_CAST(suite)                                             \
  INSTANTIATE_TEST_SUITE_P(Casts, suite, testing::ValuesIn(uk::test::kCasts), \
                           testing::PrintToStringParamName())

#endif  // UK_TESTS_SYNC_CAST_H_
