// Faults planted in user threads are reported, and the report points at them.

#include <gtest/gtest.h>
#include <sched.h>

#include <atomic>
#include <cstdio>
#include <functional>
#include <string>

#include "uk/sched/scheduler.h"
#include "uk/sync/mutex.h"
#include "uk/sync/wait_group.h"

#ifndef __has_feature
#define __has_feature(feature) 0
#endif

namespace uk {
namespace {

class ReportDeathTest : public testing::Test {
 protected:
  ReportDeathTest() { GTEST_FLAG_SET(death_test_style, "threadsafe"); }

  // Runs threads "left" and "right", each on a cpu_vp of its own.
  static void RunPair(const std::function<void()>& left, const std::function<void()>& right) {
    const auto scheduler = Scheduler::Start({.cpu_vps = 2}).value();
    const auto first = scheduler->Spawn({.name = "left", .cpu_vp = 0}, left);
    const auto second = scheduler->Spawn({.name = "right", .cpu_vp = 1}, right);
  }

  // A pattern for consecutive frames of a sanitizer's backtrace, which goes on to the entry frame
  // of a user thread and ends there.
  static std::string Frames(const std::string& innermost, const std::string& caller) {
    return " +#0 [^\n]*" + innermost + "[^\n]*\n +#1 [^\n]*" + caller + "[^\n]*\n" +
           "( +#[^\n]*\n)* +#[^\n]*Thread::Main[^\n]*\n +#[^\n]*Context::Enter[^\n]*\n"
           " +#[^\n]*uk_arch_entry[^\n]*\n\n";
  }
};

#ifndef NDEBUG
TEST_F(ReportDeathTest, CycleOfMutexWaitsNamesItsThreadsAndLocks) {
  Mutex a, b;
  WaitGroup holding(2);
  const auto take = [&](Mutex& first, Mutex& second) {
    const LockGuard outer(first);
    holding.Done();
    holding.Wait();
    const LockGuard inner(second);
  };
  const auto line = [](const char* waiter, const void* mutex, const char* holder) {
    char text[128];
    std::snprintf(text, sizeof text, "\n  thread \"%s\" waits for mutex %p, held by thread \"%s\"",
                  waiter, mutex, holder);
    return std::string(text);
  };
  const std::string left = line("left", &b, "right"), right = line("right", &a, "left");
  GTEST_FLAG_SET(death_test_style, "fast");  // A plain fork keeps the addresses.
  EXPECT_DEATH(RunPair([&] { take(a, b); }, [&] { take(b, a); }),
               "deadlock: a cycle of mutex waits(" + left + right + "|" + right + left + ")");
}
#endif

#if __has_feature(address_sanitizer)
[[gnu::noinline]] void WriteAt(char* buffer, int index) { buffer[index] = 1; }

[[gnu::noinline]] void OverflowAfterSuspending() {
  char planted[16];
  Sleep(absl::Milliseconds(1));
  WriteAt(planted, sizeof planted);
}

TEST_F(ReportDeathTest, OverflowOnAThreadsStackNamesItsFramesAndVariable) {
  EXPECT_DEATH(RunPair(OverflowAfterSuspending, Yield),
               "stack-buffer-overflow.*WRITE of size 1[^\n]*\n" +
                   Frames("WriteAt", "OverflowAfterSuspending") +
                   ".*'planted'[^\n]* overflows this variable");
}
#endif

#if __has_feature(thread_sanitizer)
volatile int contested = 0;
std::atomic<int> stage = 0;  // Relaxed, so that it orders nothing.

[[gnu::noinline]] void Write() { contested = 1; }

// It does not switch: ThreadSanitizer forgets an access after some thousands of switches.
void AwaitStage(int wanted) {
  while (stage.load(std::memory_order_relaxed) < wanted) sched_yield();
}

[[gnu::noinline]] void WriteFirst() {
  Yield();
  AwaitStage(1);
  Write();
  stage.store(2, std::memory_order_relaxed);
  AwaitStage(3);
}

[[gnu::noinline]] void WriteSecond() {
  Yield();
  stage.store(1, std::memory_order_relaxed);
  AwaitStage(2);
  Write();
  stage.store(3, std::memory_order_relaxed);
}

TEST_F(ReportDeathTest, RaceBetweenTwoCpuVpsNamesTheFramesOfBothThreads) {
  EXPECT_DEATH(RunPair(WriteFirst, WriteSecond),
               "data race.*Write of size 4[^\n]*\n" + Frames("Write", "WriteSecond") +
                   " +Previous write of size 4[^\n]*\n" + Frames("Write", "WriteFirst"));
}
#endif

}  // namespace
}  // namespace uk
