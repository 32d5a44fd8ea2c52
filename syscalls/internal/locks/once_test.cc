#include <pthread.h>
#include <threads.h>

#include <mutex>
#include <stdexcept>

#include "uk/arch/internal/interface.h"
#include "uk/sync/event.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

// Runs its argument once, however many threads call it.
using Once = std::function<void(const Body& routine)>;

void ExpectOneSuccessAfterAThrow(Where where, const Once& once) {
  OnTwoCpuVps([&] {
    Event fail;
    std::atomic<int> runner{0};
    const Party thrower(Where::kNeighbour, [&] {
      const auto routine = [&] {
        fail.Wait();
        throw std::runtime_error("the first attempt");
      };
      EXPECT_THROW(once(routine), std::runtime_error);
    });
    const auto call = [&](int number) {
      once([&, number, caller = CurrentThread()] {
        EXPECT_EQ(CurrentThread(), caller);
        Nap();
        EXPECT_EQ(runner.exchange(number), 0);
      });
      EXPECT_NE(runner, 0);
    };
    const Party first(where, [&] { call(1); }), second(where, [&] { call(2); });
    fail.Set();
  });
}

using OnceTest = PartyTest;
UK_WITH_EVERY_PARTY(OnceTest);

TEST_P(OnceTest, AfterAThrowOneWaiterRunsItsOwnFunction) {
  std::once_flag flag;
  ExpectOneSuccessAfterAThrow(GetParam(), [&](const Body& body) { std::call_once(flag, body); });
}

template <Where kWhere>
void InitialiseStatic(const Body& body) {
  [[maybe_unused]] static const bool done = (body(), true);
}

// A death test's child, since a static is initialised once in each process.
TEST(StaticDeathTest, AnInitialiserMayWaitAndThrowWhileOthersWaitForIt) {
  if (internal::kThreadSanitizer) GTEST_SKIP() << "ThreadSanitizer keeps the guards to itself";
  const auto test = [] {
    ExpectOneSuccessAfterAThrow(Where::kNeighbour, InitialiseStatic<Where::kNeighbour>);
    ExpectOneSuccessAfterAThrow(Where::kOtherCpuVp, InitialiseStatic<Where::kOtherCpuVp>);
    ExpectOneSuccessAfterAThrow(Where::kKernelThread, InitialiseStatic<Where::kKernelThread>);
    _exit(testing::Test::HasFailure() ? 1 : 0);
  };
  EXPECT_EXIT(test(), testing::ExitedWithCode(0), "");
}

TEST_P(OnceTest, TheRoutinesOfPthreadsAndC11SuspendInTheirCalls) {
  static int runs;
  runs = 0;
  OnTwoCpuVps([] {
    pthread_once_t once = PTHREAD_ONCE_INIT;
    ::once_flag flag = ONCE_FLAG_INIT;
    const auto routine = [] {
      usleep(1000);
      ++runs;
    };
    const auto call = [&] {
      EXPECT_EQ(pthread_once(&once, routine), 0);
      ::call_once(&flag, routine);
      EXPECT_EQ(runs, 2);
    };
    const Party first(Where::kNeighbour, call), second(GetParam(), call);
    call();
  });
}

TEST(OnceOnOneCpuVpTest, AForkedChildDoesNotWaitForItsParentsRoutine) {
  OnOneCpuVp([] {
    std::once_flag flag;
    Event finish;
    const Party runner(Where::kNeighbour, [&] { std::call_once(flag, [&] { finish.Wait(); }); });
    EXPECT_TRUE(InChild([&] {
      bool ran = false;
      std::call_once(flag, [&] { ran = true; });
      return ran;
    }));
    finish.Set();
  });
}

}  // namespace
}  // namespace uk::test
