#include <pthread.h>
#include <sys/mman.h>

#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

using BarrierTest = PartyTest;
UK_WITH_EVERY_PARTY(BarrierTest);

TEST_P(BarrierTest, EachRoundWaitsForAllAndHasOneSerialThreadThatMayFreeIt) {
  constexpr int kRounds = 100;
  std::atomic<int> arrivals{0}, serial{0};
  OnTwoCpuVps([&] {
    void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    auto* const barrier = static_cast<pthread_barrier_t*>(page);
    ASSERT_EQ(pthread_barrier_init(barrier, nullptr, 0), EINVAL);
    ASSERT_EQ(pthread_barrier_init(barrier, nullptr, 3), 0);
    const auto take_part = [&] {
      for (int round = 1; round <= kRounds; ++round) {
        ++arrivals;
        const int result = pthread_barrier_wait(barrier);
        EXPECT_GE(arrivals, 3 * round);
        if (result == 0) continue;
        EXPECT_EQ(result, PTHREAD_BARRIER_SERIAL_THREAD);
        if (++serial != kRounds) continue;
        EXPECT_EQ(pthread_barrier_destroy(barrier), 0);
        munmap(page, 1);
      }
    };
    const Party other(GetParam(), take_part), neighbour(Where::kNeighbour, take_part);
    take_part();
  });
  EXPECT_EQ(serial, kRounds);
}

TEST(LibcsBarrierTest, OneThatProcessesShareWaitsForAnotherProcess) {
  void* const page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
  auto* const barrier = static_cast<pthread_barrier_t*>(page);
  pthread_barrierattr_t options;
  pthread_barrierattr_init(&options);
  pthread_barrierattr_setpshared(&options, PTHREAD_PROCESS_SHARED);
  pthread_barrier_init(barrier, nullptr, 2);  // Its memory has been a private one's.
  pthread_barrier_init(barrier, &options, 2);
  OnOneCpuVp([&] {
    const Party waiter(Where::kKernelThread, [&] { EXPECT_EQ(pthread_barrier_wait(barrier), 0); });
    EXPECT_TRUE(InChild([&] { return pthread_barrier_wait(barrier) != 0; }));
  });
  munmap(page, 1);
}

}  // namespace
}  // namespace uk::test
