// Runs a test once for each *cast*, which is a choice of the kinds of thread that play its parts.
// The program that links the test supplies the casts: kernel_cast.cc has kernel threads alone, and
// sched/sync_tests has user threads and mixes of the two.
//
//   using QueueTest = uk::test::CastTest;
//   UK_WITH_EVERY_CAST(QueueTest);
//
//   TEST_P(QueueTest, CarriesAValue) {
//     Together({[&] { queue.Push(7); }, [&] { EXPECT_EQ(queue.Pop(), 7); }});
//   }

#ifndef UK_SYNC_TESTING_CAST_H_
#define UK_SYNC_TESTING_CAST_H_

#include <gtest/gtest.h>

#include <functional>
#include <ostream>
#include <vector>

#include "uk/sync/condition_variable.h"
#include "uk/sync/mutex.h"

namespace uk::test {

using Parts = std::vector<std::function<void()>>;

struct Cast {
  const char* name;
  std::function<void(const Parts&)> run;

  friend std::ostream& operator<<(std::ostream& out, const Cast& cast) { return out << cast.name; }
};

// The program defines these two.
std::vector<Cast> Casts();
void YieldIfUserThread();

class CastTest : public testing::TestWithParam<Cast> {
 protected:
  // Runs each part on a thread of its own, and waits for all.
  static void Together(const Parts& parts) { GetParam().run(parts); }
};

// Holds threads until all have arrived, even cancelled ones. It fails the test if one is woken
// early, as it would be by a wake-up left over from its previous wait.
class Meeting {
 public:
  explicit Meeting(int threads) : threads_(threads) {}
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

#define UK_WITH_EVERY_CAST(suite)                                              \
  INSTANTIATE_TEST_SUITE_P(Casts, suite, testing::ValuesIn(uk::test::Casts()), \
                           testing::PrintToStringParamName())

#endif  // UK_SYNC_TESTING_CAST_H_
