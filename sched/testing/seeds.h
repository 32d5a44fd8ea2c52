// Runs the body of a GoogleTest test in a simulation, once for each of many seeds.
//
//   TEST(AccountTest, KeepsEveryDeposit) {
//     uk::SimulateSeeds([] {
//       Account account;
//       ...
//       EXPECT_EQ(account.balance(), 2);
//     });
//   }
//
// It stops at the first seed with a failed assertion, a deadlock, a livelock or an exception, and
// names that seed. It does so too if the process crashes. Two environment variables override it:
//
//   UK_SEED=17       runs that seed alone, which replays a failure exactly
//   UK_SEEDS=100000  runs that many seeds
//
// The Bazel target is //sched/testing. uk/sched/simulation.h says what a simulation models.

#ifndef UK_SCHED_TESTING_SEEDS_H_
#define UK_SCHED_TESTING_SEEDS_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "uk/sched/simulation.h"

namespace uk {

// The seeds count up from `options.seed`. For a replay to be exact, `body` must start from the same
// state every time.
void SimulateSeeds(absl::FunctionRef<void()> body, std::uint64_t seeds = 200,
                   SimulationOptions options = {});

}  // namespace uk

#endif  // UK_SCHED_TESTING_SEEDS_H_
