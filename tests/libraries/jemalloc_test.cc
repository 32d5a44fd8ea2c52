// jemalloc locks pthread mutexes, and must not be suspended in them. It is built twice: with the
// shared library and with the static one.

#include <jemalloc/jemalloc.h>

#include <atomic>
#include <thread>

#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

constexpr int kLeastWaits = 20;

// How often a thread has had to wait for the arena's mutex of the smallest size.
std::uint64_t Waits(unsigned arena) {
  std::uint64_t value = 1;
  std::size_t size = sizeof value;
  EXPECT_EQ(mallctl("epoch", nullptr, nullptr, &value, size), 0);
  const std::string name = "stats.arenas." + std::to_string(arena) + ".bins.0.mutex.num_wait";
  EXPECT_EQ(mallctl(name.c_str(), &value, &size, nullptr, 0), 0);
  return value;
}

TEST(JemallocTest, AContendedAllocationNeverSwitches) {
  // A new arena's mutexes are ones that nothing has seen at start-up.
  unsigned arena = 0;
  std::size_t size = sizeof arena;
  ASSERT_EQ(mallctl("arenas.create", &arena, &size, nullptr, 0), 0);
  const auto churn = [flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE] {
    for (int i = 0; i < 10'000; ++i) dallocx(mallocx(8, flags), flags);
  };
  OnOneCpuVp([&] {
    std::jthread rivals[3];
    for (std::jthread& rival : rivals) {
      rival = std::jthread([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) churn();
      });
    }
    EXPECT_FALSE(Switches([&] {
      while (Waits(arena) < kLeastWaits) churn();
    }));
  });
}

}  // namespace
}  // namespace uk::test
