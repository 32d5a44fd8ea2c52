// Each seed gives a script of calls on one kind of descriptor. It is played with the raw system
// calls on a kernel thread, and then with the runtime's on each kind of caller. The results,
// errors, bytes and signals must be the same, and so must the peer's action that ends each blocked
// call.
//
// A failure names its seed and lists the calls. Two environment variables choose the seeds:
//
//   UK_SEED=17       starts at that seed, and plays it alone unless UK_SEEDS is set too
//   UK_SEEDS=100000  plays that many
//
// With UK_INTERPOSED the program is linked with interposition, and calls libc's names.

#include <gtest/gtest.h>

#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <string>
#include <vector>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/reactor/testing/syscall_hook.h"
#include "uk/sched/thread.h"
#include "uk/syscalls/testing/blocked_signals.h"
#include "uk/syscalls/testing/differential/player.h"
#include "uk/syscalls/testing/differential/rare_scripts.h"

namespace uk::test::differential {
namespace {

#ifdef UK_INTERPOSED
constexpr Api kApi = Api::kLibc;
#else
constexpr Api kApi = Api::kRuntime;
#endif

constexpr int kSeedsOfEachKind = kSanitized ? 2 : 8;
constexpr int kMaxFailures = 5;

struct Caller {
  std::string name;
  std::optional<RuntimeOptions> runtime;  // Without one it is a kernel thread.
  bool migrates = false;
  bool sandboxed = false;  // The optional system calls are refused.
};

std::ostream& operator<<(std::ostream& out, const Caller& caller) { return out << caller.name; }

std::vector<Caller> EveryCaller() {
  const Reactor best = HasIoUring() ? Reactor::kIoUring : Reactor::kEpoll;
  std::vector<Caller> callers;
  for (const Reactor reactor : {Reactor::kIoUring, Reactor::kEpoll, Reactor::kPoll}) {
    if (reactor == Reactor::kIoUring && !HasIoUring()) continue;
    callers.push_back({std::string(ToString(reactor)), {{.cpu_vps = 1, .reactor = reactor}}});
  }
  RuntimeOptions dedicated{.cpu_vps = 1, .reactor = best};
  dedicated.net_vps = dedicated.io_vps = dedicated.wait_vps = 1;
  callers.push_back({"dedicated", dedicated});
  dedicated.cpu_vps = 2;  // A reactive vp wakes a migrant on the next cpu_vp.
  callers.push_back({"migrating_dedicated", dedicated, /*migrates=*/true});
  callers.push_back({"migrating", {{.cpu_vps = 2, .reactor = best}}, /*migrates=*/true});
  callers.push_back({"sandboxed", {{.cpu_vps = 1, .reactor = best}}, false, /*sandboxed=*/true});
  if (kApi == Api::kRuntime) callers.push_back({"kernel_thread"});
  return callers;
}

long Sandbox(const SystemCall& call) {
  const bool refused = IsOneOf<long>(
      call.number, {SYS_preadv2, SYS_pwritev2, SYS_openat2, SYS_vmsplice, kCachestat});
  return refused ? -EPERM : call.Run();
}

std::uint64_t FromEnvironment(const char* name, std::uint64_t otherwise) {
  const char* const text = std::getenv(name);
  return text != nullptr ? std::stoull(text) : otherwise;
}

struct Case {
  std::string name;
  Script script;
  Transcript expected = PlayOnKernel(script);
};

std::vector<Case> MakeCases() {
  const bool has_seed = std::getenv("UK_SEED") != nullptr;
  const std::uint64_t first = FromEnvironment("UK_SEED", 0);
  const std::uint64_t count =
      FromEnvironment("UK_SEEDS", has_seed ? 1 : kSeedsOfEachKind * static_cast<int>(Kind::kCount));
  std::vector<Case> cases;
  if (!has_seed) {
    for (const auto& [name, script] : RareScripts()) cases.push_back({'"' + name + '"', script});
  }
  for (std::uint64_t seed = first; seed < first + count; ++seed) {
    cases.push_back({"UK_SEED=" + std::to_string(seed), Generate(seed)});
  }

  std::size_t calls = 0;
  std::size_t blocked = 0;
  for (const Case& each : cases) {
    for (const Step& step : each.script.steps) calls += IsCall(step.action.verb) ? 1 : 0;
    for (const Record& record : each.expected) blocked += record.releases != 0 ? 1 : 0;
  }
  std::cout << cases.size() << " scripts make " << calls << " calls, and " << blocked << " block\n";
  return cases;
}

void PlayAll(const std::vector<Case>& cases) {
  int failures = 0;
  for (const auto& [name, script, expected] : cases) {
    const Transcript got = PlayAgainst(expected, script, kApi);
    if (got == expected) continue;
    ADD_FAILURE() << name << " differs from the kernel " << Describe(script, expected, got);
    if (++failures == kMaxFailures) return;
  }
}

class DifferentialTest : public testing::TestWithParam<Caller> {
  const BlockedSignals blocked_;
  const FileSizeLimit limit_;
};
INSTANTIATE_TEST_SUITE_P(Callers, DifferentialTest, testing::ValuesIn(EveryCaller()),
                         testing::PrintToStringParamName());

TEST_P(DifferentialTest, CallsAnswerAsTheKernelDoes) {
  const Caller& caller = GetParam();
  static const std::vector<Case> cases = MakeCases();
  ASSERT_FALSE(cases.empty());
  if (!caller.runtime.has_value()) return PlayAll(cases);
  std::optional<SyscallHook> hook;
  if (caller.sandboxed) hook.emplace(Sandbox);
  const ThreadOptions thread{.stack_size = 256 << 10, .migrate = caller.migrates};
  EXPECT_EQ(uk::Run(*caller.runtime, [&] { Spawn(thread, [] { PlayAll(cases); })->Join(); }),
            absl::OkStatus());
}

}  // namespace
}  // namespace uk::test::differential
