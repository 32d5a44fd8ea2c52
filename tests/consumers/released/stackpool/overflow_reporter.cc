#include "uk/stackpool/overflow_reporter.h"

#include "check.h"

TEST(RunningStackFields) {
  std::byte memory[8];
  const char* const name = "parser";
  const auto values = [](uk::RunningStack r) { return std::tuple(r.stack.size(), r.name); };
  CHECK(uk::RunningStack().stack.empty() && *uk::RunningStack().name == '\0');
  CHECK(Same(values({.stack = memory, .name = name}), values({memory, name})));
}

TEST(HandlesFaultsWhileItLives) {
  const auto handled = [] {
    struct sigaction action;
    return sigaction(SIGSEGV, nullptr, &action) == 0 && action.sa_handler != SIG_DFL;
  };
  const uk::OverflowReporter::Describe describe = [](void*) { return uk::RunningStack(); };
  {
    const uk::OverflowReporter reporter(describe, nullptr);
    CHECK(handled());
  }
  CHECK(!handled());
}
