#include "uk/sched/per_cpu_vp.h"

#include <atomic>
#include <cstdint>
#include <memory>
#include <new>
#include <set>
#include <thread>
#include <utility>

#include "uk/sched/testing/helpers.h"
#include "uk/sched/testing/scheduler_fixture.h"

namespace uk::test {
namespace {

using PerCpuVpTest = SchedulerTest;
UK_ON_EVERY_SCHEDULER(PerCpuVpTest);

template <typename T>
std::set<const T*> CopiesOf(const PerCpuVp<T>& state) {
  std::set<const T*> copies;
  state.ForEach([&](const T& copy) { EXPECT_TRUE(copies.insert(&copy).second); });
  return copies;
}

const int* CopyOn(Scheduler& scheduler, int cpu_vp, PerCpuVp<int>& state) {
  return scheduler.Spawn({.cpu_vp = cpu_vp}, [&] { return &state.local(); })->Join();
}

TEST_P(PerCpuVpTest, EachCpuVpHasItsOwnCopyAndKernelThreadsShareAnother) {
  const auto state = std::make_unique<PerCpuVp<int>>();
  const int* const kernel_copy = &state->local();
  std::thread([&] { EXPECT_EQ(&state->local(), kernel_copy); }).join();
  std::set<const int*> used = {kernel_copy};
  for (int i = 0; i < cpu_vps(); ++i) {
    const int* const copy = CopyOn(scheduler(), i, *state);
    EXPECT_TRUE(used.insert(copy).second) << "cpu_vp " << i;
    EXPECT_EQ(CopyOn(scheduler(), i, *state), copy);
  }
}

TEST_P(PerCpuVpTest, ForEachFindsWhatEveryThreadAdded) {
  const auto counts = std::make_unique<PerCpuVp<std::atomic<int>>>();
  ++counts->local();
  Run([&] {
    RunThreads(20, {.migrate = true}, [&](int /*self*/) {
      for (int i = 0; i < 50; ++i) {
        ++counts->local();
        Yield();
      }
    });
  });
  int total = 0;
  counts->ForEach([&](std::atomic<int>& count) { total += count.exchange(0); });
  EXPECT_EQ(total, 1 + 20 * 50);
  std::as_const(*counts).ForEach([](const std::atomic<int>& count) { EXPECT_EQ(count, 0); });
}

TEST(PerCpuVpLayoutTest, CpuVpsShareCopiesOnlyBeyondTheFirst127) {
  const auto state = std::make_unique<PerCpuVp<int>>();
  const std::set<const int*> copies = CopiesOf(*state);
  const auto scheduler = Scheduler::Start({.cpu_vps = 130}).value();
  std::set<const int*> used = {&state->local()};
  for (int i = 0; i < scheduler->cpu_vp_count(); ++i) {
    EXPECT_EQ(used.insert(CopyOn(*scheduler, i, *state)).second, i < 127) << "cpu_vp " << i;
  }
  EXPECT_EQ(used, copies);
}

TEST(PerCpuVpLayoutTest, CopiesStartAsZeroWhateverTheMemoryHeld) {
  struct Storage {
    alignas(PerCpuVp<int>) volatile char bytes[sizeof(PerCpuVp<int>)];
  };
  const auto storage = std::make_unique<Storage>();
  for (volatile char& byte : storage->bytes) byte = 'x';
  const auto* const state = new (storage.get()) PerCpuVp<int>;
  for (const int* const copy : CopiesOf(*state)) EXPECT_EQ(*copy, 0);
}

template <typename T>
void ExpectCopiesAlignedTo(std::uintptr_t alignment) {
  const auto state = std::make_unique<PerCpuVp<T>>();
  const std::set<const T*> copies = CopiesOf(*state);
  EXPECT_EQ(copies.size(), 128U);
  for (const T* const copy : copies) {
    EXPECT_EQ(reinterpret_cast<std::uintptr_t>(copy) % alignment, 0U);
  }
}

TEST(PerCpuVpLayoutTest, EachCopyBeginsACacheLineAndKeepsAStricterAlignment) {
  struct alignas(4 * arch::kCacheLineSize) Wide {};
  ExpectCopiesAlignedTo<char>(arch::kCacheLineSize);
  ExpectCopiesAlignedTo<Wide>(alignof(Wide));
}

}  // namespace
}  // namespace uk::test
