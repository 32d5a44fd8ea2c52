// The casts that have user threads, alone or beside kernel threads.

#include <gtest/gtest.h>

#include <string_view>
#include <thread>
#include <vector>

#include "uk/sched/scheduler.h"
#include "uk/sched/testing/scheduler_fixture.h"
#include "uk/sched/this_thread.h"
#include "uk/sync/testing/cast.h"

namespace uk::test {
namespace {

// `kinds` is repeated over the parts: 'u' is a user thread, 'm' one that migrates, 'k' a kernel
// one. User threads are dealt out to the cpu_vps in turn. Fails on a leaked stack.
void Run(std::string_view kinds, int cpu_vps, const Parts& parts) {
  const auto scheduler = Scheduler::Start({.cpu_vps = cpu_vps}).value();
  std::vector<std::jthread> kernel_threads;
  int user_threads = 0;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    const char kind = kinds[i % kinds.size()];
    if (kind == 'k') {
      kernel_threads.emplace_back(parts[i]);
    } else {
      const ThreadOptions options{.cpu_vp = user_threads++ % cpu_vps, .migrate = kind == 'm'};
      EXPECT_TRUE(scheduler->SpawnDetached(options, parts[i]).ok());
    }
  }
  RunAndCheckForLeaks(*scheduler, [] {});
}

Cast MakeCast(const char* name, std::string_view kinds, int cpu_vps) {
  return {name, [=](const Parts& parts) { Run(kinds, cpu_vps, parts); }};
}

}  // namespace

std::vector<Cast> Casts() {
  return {MakeCast("OneCpuVp", "u", 1),    MakeCast("TwoCpuVps", "u", 2),
          MakeCast("EightCpuVps", "u", 8), MakeCast("Migrating", "m", 2),
          MakeCast("UserFirst", "uk", 1),  MakeCast("KernelFirst", "ku", 2)};
}

void YieldIfUserThread() {
  if (CurrentThread()) Yield();
}

}  // namespace uk::test
