#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <threads.h>

#include <future>
#include <shared_mutex>

#include "uk/sync/event.h"
#include "uk/syscalls/testing/parties.h"
#include "uk/syscalls/testing/switches.h"

namespace uk::test {
namespace {

using namespace std::chrono_literals;

using FutureTest = PartyTest;
UK_WITH_EVERY_PARTY(FutureTest);

TEST_P(FutureTest, AllWaitersGetTheValue) {
  OnTwoCpuVps([] {
    std::promise<int> promise;
    const std::shared_future<int> future = promise.get_future();
    const Party untimed(GetParam(), [future] { EXPECT_EQ(future.get(), 42); });
    const Party timed(GetParam(),
                      [future] { EXPECT_EQ(future.wait_for(1h), std::future_status::ready); });
    promise.set_value(42);
  });
}

TEST_P(FutureTest, ATimedWaitEndsAtItsTimeOnEitherClock) {
  OnTwoCpuVps([] {
    std::promise<int> promise;
    Party(GetParam(), [&] {
      const std::future<int> future = promise.get_future();
      const auto on = [&](auto clock) {
        const auto time = clock.now() + 2ms;
        EXPECT_EQ(future.wait_until(time), std::future_status::timeout);
        EXPECT_TRUE(clock.now() >= time);
        EXPECT_EQ(future.wait_until(decltype(time)(-1s)), std::future_status::timeout);
      };
      on(std::chrono::system_clock());
      on(std::chrono::steady_clock());
    }).Join();
  });
}

TEST_P(FutureTest, APackagedTaskSuspendsInItsCalls) {
  OnTwoCpuVps([] {
    const Pair pair;
    std::packaged_task<ssize_t()> task([&] {
      char byte = 0;
      return read(pair.fds[0], &byte, 1);
    });
    std::future<ssize_t> result = task.get_future();
    const Party runner(Where::kNeighbour, std::ref(task));
    const Party waiter(GetParam(), [&] { EXPECT_EQ(result.get(), 1); });
    EXPECT_EQ(write(pair.fds[1], "x", 1), 1);
  });
}

TEST(FutureOnOneCpuVpTest, AKernelThreadsResultIsAwaitedWithoutBlocking) {
  OnOneCpuVp([] {
    Event go;
    const auto answer = [&] { return go.Wait() == WaitStatus::kOk ? 42 : 0; };
    std::future<int> future = std::async(std::launch::async, answer);
    auto neighbour = Spawn([&] { go.Set(); });
    EXPECT_EQ(future.get(), 42);

    // libstdc++ itself makes this one ready.
    go.Reset();
    std::promise<int> promise;
    std::thread setter([&] { promise.set_value_at_thread_exit(answer()); });
    neighbour = Spawn([&] { go.Set(); });
    EXPECT_EQ(promise.get_future().get(), 42);
    setter.join();
  });
}

TEST(FutureOnOneCpuVpTest, UnderAKernelLockAWaitBlocksWhateverElseIsHeld) {
  OnOneCpuVp([] {
    std::shared_mutex unrelated;
    const std::shared_lock reading(unrelated);
    std::promise<void> promise;
    std::atomic<bool> suspended{false};
    const std::jthread setter([&, cpu_vp = gettid()] {
      while (!suspended && !WaitsOnFutex(cpu_vp)) sched_yield();
      promise.set_value();
    });
    const auto neighbour = Spawn([&] { suspended = true; });
    flockfile(stderr);
    promise.get_future().wait();
    funlockfile(stderr);
    EXPECT_FALSE(suspended);
  });
}

TEST(FutureOnKernelThreadsTest, ItWorksWithAHiddenCopyOfTheStandardLibrary) {
  using Futex = std::__atomic_futex_unsigned_base;
  OnOneCpuVp([] {
    unsigned word = 0;
    Party ours(Where::kKernelThread,
               [&] { Futex()._M_futex_wait_until(&word, 0, false, 0s, 0ns); });
    EXPECT_EQ(syscall(SYS_futex, &word, FUTEX_WAKE, 1), 1);
    ours.Join();
    const Party theirs(Where::kKernelThread,
                       [&] { syscall(SYS_futex, &word, FUTEX_WAIT, 0, nullptr); });
    Futex::_M_futex_notify_all(&word);
  });
}

TEST(JoinTest, AUserThreadGetsLibcsResultsWithoutBlocking) {
  OnOneCpuVp([] {
    static Event go;
    go.Reset();
    const auto wait = [](void* result) { return go.Wait() == WaitStatus::kOk ? result : nullptr; };
    pthread_t thread{};
    ASSERT_EQ(pthread_create(&thread, nullptr, wait, &go), 0);
    const timespec soon = FromNow(absl::Milliseconds(2));
    EXPECT_EQ(pthread_timedjoin_np(thread, nullptr, &soon), ETIMEDOUT);
    EXPECT_TRUE(HasPassed(soon));
    const auto neighbour = Spawn([] { go.Set(); });
    void* result = nullptr;
    EXPECT_EQ(pthread_join(thread, &result), 0);
    EXPECT_EQ(result, &go);
  });
}

}  // namespace
}  // namespace uk::test
