// Built twice: with locking_allocator.cc in the program, and with it as a shared library.

#include <cstdlib>

#include "uk/sync/event.h"
#include "uk/syscalls/testing/locking_allocator.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

void Allocate(std::size_t size) {
  void* volatile memory = std::malloc(size);
  std::free(memory);
}

TEST(AllocatorTest, AThreadThatWaitsInItIsNotSuspended) {
  for (const std::size_t size : {kCommonSize, kRareSize}) {
    OnOneCpuVp([&] {
      Event asked;
      std::atomic<bool> neighbour_ran{false};
      const Party holder(Where::kKernelThread, [&, cpu_vp = gettid()] {
        WhileNextAllocationHoldsItsLock([&] {
          asked.Wait();
          while (!neighbour_ran && !WaitsOnFutex(cpu_vp)) sched_yield();
        });
        Allocate(size);
      });
      const auto neighbour = Spawn([&] { neighbour_ran = true; });
      asked.Set();
      Allocate(size);
      EXPECT_FALSE(neighbour_ran) << size;
    });
  }
}

TEST(AllocatorTest, ItsOwnCallsAreLibcs) {
  OnOneCpuVp([] {
    WhileNextAllocationHoldsItsLock(Nap);
    EXPECT_FALSE(Switches([] { Allocate(kCommonSize); }));
    EXPECT_TRUE(Switches(Nap));
  });
}

TEST(AllocatorTest, OtherMutexesStillSuspend) {
  OnOneCpuVp([] {
    std::mutex mutex;
    Event leave;
    const Party holder(Where::kKernelThread, [&] {
      const std::lock_guard lock(mutex);
      leave.Wait();
    });
    const auto neighbour = Spawn([&] { leave.Set(); });
    const std::lock_guard lock(mutex);
    EXPECT_TRUE(leave.is_set());
  });
}

}  // namespace
}  // namespace uk::test
