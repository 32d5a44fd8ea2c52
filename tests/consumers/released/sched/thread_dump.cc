#include "uk/sched/thread_dump.h"

#include "check.h"

using uk::ThreadDumpOnSignal;

TEST(OptionsFields) {
  const auto values = [](uk::ThreadDumpOptions o) { return std::tuple(o.threads_per_entry); };
  CHECK(Same(values({}), std::tuple(4UL)));
  CHECK(Same(values({.threads_per_entry = 1}), values({1})));
}

USER_THREAD_TEST(ADumpNamesTheThreads) {
  CHECK(uk::DumpThreads().find("\"main\"") != std::string::npos);
  CHECK(uk::DumpThreads({.threads_per_entry = 1}).find("\"main\"") != std::string::npos);
}

TEST(ASignalHasOneDumper) {
  const std::unique_ptr<ThreadDumpOnSignal> dumper = ThreadDumpOnSignal::Install().value();
  CHECK(absl::IsAlreadyExists(ThreadDumpOnSignal::Install(SIGQUIT).status()));
  CHECK(absl::IsInvalidArgument(ThreadDumpOnSignal::Install(SIGURG).status()));
  CHECK(ThreadDumpOnSignal::Install(SIGUSR1, {.threads_per_entry = 1}).ok());
}
