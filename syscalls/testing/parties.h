// For the tests of interposed locks: threads of each kind, started in a known order.

#ifndef UK_SYSCALLS_TESTING_PARTIES_H_
#define UK_SYSCALLS_TESTING_PARTIES_H_

#include <gtest/gtest.h>

#include <ctime>
#include <functional>
#include <ostream>
#include <thread>

#include "uk/sched/thread.h"

namespace uk::test {

// Relative to a user thread on cpu_vp 0.
enum class Where { kNeighbour, kOtherCpuVp, kMigrant, kKernelThread };

std::ostream& operator<<(std::ostream& out, Where where);

// Runs `body` on cpu_vp 0.
void OnTwoCpuVps(const std::function<void()>& body);

// A thread, which it joins when it goes.
class Party {
 public:
  // Returns once `body` waits or has ended.
  Party(Where where, std::function<void()> body);
  ~Party() { Join(); }

  void Join();
  bool ended() const { return ended_.load(); }
  pthread_t kernel_thread() { return kernel_thread_.native_handle(); }

 private:
  std::atomic<bool> ended_{false};
  JoinHandle<> user_thread_;
  std::thread kernel_thread_;
};

bool WaitsOnFutex(pid_t kernel_thread);

// Whether `body` returns true in a forked child.
bool InChild(const std::function<bool()>& body);

timespec FromNow(absl::Duration duration, clockid_t clock = CLOCK_REALTIME);
bool HasPassed(const timespec& time, clockid_t clock = CLOCK_REALTIME);

class PartyTest : public testing::TestWithParam<Where> {};

}  // namespace uk::test

#define UK_WITH_EVERY_PARTY(suite)                                                                 \
  INSTANTIATE_TEST_SUITE_P(Parties, suite,                                                         \
                           testing::Values(Where::kNeighbour, Where::kOtherCpuVp, Where::kMigrant, \
                                           Where::kKernelThread),                                  \
                           testing::PrintToStringParamName())

#endif  // UK_SYSCALLS_TESTING_PARTIES_H_
