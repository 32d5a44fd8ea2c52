#include "tests/sync/cast.h"

#include <cstdint>
#include <string_view>
#include <thread>

#include "uk/sched/scheduler.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sync/cancel_scope.h"

namespace uk::test {

void CastTest::Together(const Parts& parts) {
  const Cast& cast = GetParam();
  const std::string_view kinds = cast.kinds;
  const auto scheduler = Scheduler::Start({.cpu_vps = cast.cpu_vps}).value();
  std::vector<std::jthread> kernel_threads;
  int user_threads = 0;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    const char kind = kinds[i % kinds.size()];
    if (kind == 'k') {
      kernel_threads.emplace_back(parts[i]);
    } else {
      const ThreadOptions options{.cpu_vp = user_threads++ % cast.cpu_vps, .migrate = kind == 'm'};
      EXPECT_TRUE(scheduler->SpawnDetached(options, parts[i]).ok());
    }
  }
  RunAndCheckForLeaks(*scheduler, [] {});
}

void Barrier::Arrive() {
  const CancelScope shield(CancelScope::Shielded{});
  const LockGuard lock(mutex_);
  const int goal = (arrivals_ / threads_ + 1) * threads_;
  if (++arrivals_ == goal) return all_arrived_.NotifyAll();
  EXPECT_EQ(all_arrived_.Wait(mutex_), WaitStatus::kOk);
  EXPECT_GE(arrivals_, goal) << "woken early";
}

absl::Duration Jitter(int round, int limit) {
  constexpr std::int64_t kLargePrime = 1'000'003;
  return absl::Nanoseconds(round * kLargePrime * kLargePrime % (limit * 1000 + 1));
}

void Dawdle(absl::Duration duration) {
  const Deadline until = duration;
  do {
    if (CurrentThread()) Yield();
  } while (!until.HasPassed());
}

}  // namespace uk::test
