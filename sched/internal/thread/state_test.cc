// What a thread keeps across switches and migration, and what happens at the end of its stack. This
// is built with the optimiser on, since that is what could break it.

#include <fcntl.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cfenv>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <fstream>
#include <span>
#include <string>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"

namespace uk::test {
namespace {

class StateTest : public SchedulerTest {
 protected:
  // Has each of many migrating threads repeat `body(self)`, until enough of those calls have ended
  // on another cpu_vp than they began on.
  void RepeatWhileMigrating(const std::function<void(int)>& body) {
    Run([&] {
      std::atomic<int> moves = 0;
      while (true) {
        RunThreads(8, {.cpu_vp = 0, .migrate = true}, [&](int self) {
          for (int i = 0; i < 10; ++i) {
            const int before = CurrentCpuVp();
            body(self);
            if (CurrentCpuVp() != before) ++moves;
          }
        });
        if (cpu_vps() == 1 || moves >= Scaled(500) || HasFailure()) return;
        Sleep(absl::Microseconds(100));
      }
    });
  }
};
UK_ON_EVERY_SCHEDULER(StateTest);

[[gnu::flatten]] void CheckErrnoAcrossSwitches(int self) {
  errno = 0;
  Yield();
  ASSERT_EQ(errno, 0);
  ASSERT_EQ(self % 2 == 0 ? close(-1) : open("", O_RDONLY), -1);
  ASSERT_EQ(errno, self % 2 == 0 ? EBADF : ENOENT);
  Yield();
  ASSERT_EQ(errno, self % 2 == 0 ? EBADF : ENOENT);
  errno = 1000 + self;
  Sleep(absl::Nanoseconds(1));
  Spawn([] { errno = errno + 1; })->Join();
  ASSERT_EQ(errno, 1000 + self);
}

TEST_P(StateTest, ErrnoIsTheThreadsOwn) { RepeatWhileMigrating(CheckErrnoAcrossSwitches); }

void CheckExceptionsAcrossSwitches(int self) {
  if (self % 4 == 0) {
    Yield();
    EXPECT_EQ(std::current_exception(), nullptr);
    EXPECT_EQ(std::uncaught_exceptions(), 0);
    return;
  }
  int rethrown = -1;
  try {
    try {
      const OnDestruction unwinding([] {
        Yield();
        EXPECT_EQ(std::uncaught_exceptions(), 1);
      });
      throw int{self};
    } catch (int) {
      Yield();
      EXPECT_EQ(Spawn(std::current_exception)->Join(), nullptr);
      throw;
    }
  } catch (const int thrown) {
    Yield();
    rethrown = thrown;
  }
  EXPECT_EQ(rethrown, self);
}

TEST_P(StateTest, ExceptionsInFlightAreTheThreadsOwn) {
  RepeatWhileMigrating(CheckExceptionsAcrossSwitches);
}

TEST_P(StateTest, FloatingPointValuesSurvive) {
  RepeatWhileMigrating([](int self) {
    const volatile double seed = self;
    const double a = seed + 0.5;
    const double b = seed * 3;
    const long double c = seed - 0.25L;
    Yield();
    EXPECT_TRUE(a == self + 0.5 && b == self * 3 && c == self - 0.25L);
  });
}

using Wide [[gnu::vector_size(64)]] = int;

// The attribute gives it sixteen more registers than the rest of this file has.
[[gnu::target("avx512f"), gnu::noinline]] int SumInWideRegisters(int step) {
  Wide sum{};
  Wide steps = sum + step;
  for (int i = 0; i < 10; ++i) {
    asm volatile("" : "+v"(sum), "+v"(steps));
    uk_sched_yield();
    sum += steps;
  }
  return sum[0] + sum[15];
}

TEST_P(StateTest, RegistersThatOnlyATargetAttributeAddsSurvive) {
  std::ifstream cpus("/proc/cpuinfo");
  for (std::string word; word != "avx512f";) {
    if (!(cpus >> word)) GTEST_SKIP() << "this processor has no AVX-512";
  }
  RepeatWhileMigrating([](int self) { EXPECT_EQ(SumInWideRegisters(self), 20 * self); });
}

TEST_P(StateTest, RoundingModeOfAThreadThatOptsInIsItsOwn) {
  RepeatWhileMigrating([](int self) {
    const int mode = self % 2 == 0 ? FE_UPWARD : FE_DOWNWARD;
    const JoinHandle<> rounder = *Spawn({.migrate = true, .own_float_control = true}, [mode] {
      std::fesetround(mode);
      const volatile double one = 1;
      for (int i = 0; i < 3; ++i) {
        Yield();
        EXPECT_EQ(std::fegetround(), mode);
        EXPECT_EQ(one + 0x1p-80 > 1, mode == FE_UPWARD);
      }
    });
    Yield();
    EXPECT_EQ(std::fegetround(), FE_TONEAREST);
  });
}

void* AllocateZeroed(int kind, std::size_t size) {
  if (kind == 0) return std::calloc(1, size);
  void* block = kind == 1 ? std::malloc(size) : memalign(256, size);
  EXPECT_TRUE(kind == 1 || reinterpret_cast<std::uintptr_t>(block) % 256 == 0);
  return std::memset(block, 0, size);
}

bool Holds(const void* block, std::size_t size, int value) {
  const std::span bytes(static_cast<const char*>(block), size);
  return std::count(bytes.begin(), bytes.end(), value) == std::ssize(bytes);
}

TEST_P(StateTest, MallocFamilyWorksAcrossCpuVpsAndMigration) {
  RepeatWhileMigrating([](int self) {
    const std::size_t size = std::size_t{24} << self;
    void* block = AllocateZeroed(self % 3, size);
    Yield();
    EXPECT_TRUE(Holds(block, size, 0));
    std::memset(block, self, size);
    Yield();
    block = std::realloc(block, 3 * size);
    Spawn([=] {
      EXPECT_TRUE(Holds(block, size, self));
      std::free(block);
    })->Join();
  });
}

[[gnu::noinline]] int Recurse(int depth) {
  std::array<volatile char, 100> frame;
  frame[0] = 1;
  if (depth % 2 == 0) Yield();
  return depth == INT32_MAX ? 0 : Recurse(depth + 1) + frame[0];
}

[[gnu::noinline]] int UseOneLargeFrame() {
  std::array<volatile char, 64 << 10> frame;
  asm volatile("" : : "r"(&frame));  // Keeps the compiler from shrinking it.
  frame[0] = 1;
  return frame[0];
}

void ExpectOverflow(std::size_t stack_size, const std::function<int()>& body, const char* message) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto main = [&] { Spawn({.name = "deep", .stack_size = stack_size}, body)->Join(); };
  EXPECT_EXIT(RunOn({.cpu_vps = 2}, main), testing::KilledBySignal(SIGSEGV), message);
}

TEST(OverflowDeathTest, RecursionNamesTheThreadAndItsStackSize) {
  ExpectOverflow(
      0, [] { return Recurse(0); }, "stack overflow in thread \"deep\".*262144");
}

TEST(OverflowDeathTest, OneLargeFrameDoesNotJumpTheGuard) {
  ExpectOverflow(kMinStackSize, UseOneLargeFrame, "stack overflow in thread \"deep\".*16384");
}

TEST(OverflowDeathTest, OtherFaultsReachTheEarlierHandler) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto fault = [] {
    std::signal(SIGSEGV, [](int /*signal*/) { _exit(42); });
    RunOn({.cpu_vps = 2}, [] { *const_cast<volatile char*>("read-only") = 0; });
  };
  EXPECT_EXIT(fault(), testing::ExitedWithCode(42), "^$");
}

}  // namespace
}  // namespace uk::test
