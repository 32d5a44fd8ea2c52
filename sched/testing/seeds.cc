#include "uk/sched/testing/seeds.h"

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdlib>
#include <exception>
#include <string>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/stackpool/overflow_reporter.h"

// Present when a sanitizer is.
extern "C" [[gnu::weak]] void __sanitizer_set_death_callback(void (*callback)());

namespace uk {
namespace {

constexpr std::array kFatalSignals = {SIGABRT, SIGSEGV, SIGBUS, SIGFPE, SIGILL};

std::atomic<const char*> last_words{nullptr};
std::array<struct sigaction, NSIG> earlier_actions;

void SayLastWords() {
  if (const char* text = last_words.exchange(nullptr)) internal::WriteDiagnostic(text);
}

void OnFatalSignal(int signal, siginfo_t* info, void* /*ucontext*/) {
  SayLastWords();
  sigaction(signal, &earlier_actions[signal], nullptr);
  // A real fault comes again by itself, with its address.
  if (info->si_code <= 0) std::raise(signal);
}

// Writes `text` to standard error if the process dies while this lives.
class CrashNote {
 public:
  explicit CrashNote(const std::string& text) : text_(text + "\n") {
    last_words.store(text_.c_str());
    if (__sanitizer_set_death_callback != nullptr) __sanitizer_set_death_callback(SayLastWords);
    struct sigaction action {};
    action.sa_sigaction = OnFatalSignal;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    for (const int signal : kFatalSignals) sigaction(signal, &action, &earlier_actions[signal]);
  }
  CrashNote(const CrashNote&) = delete;
  CrashNote& operator=(const CrashNote&) = delete;
  ~CrashNote() {
    for (const int signal : kFatalSignals) sigaction(signal, &earlier_actions[signal], nullptr);
    last_words.store(nullptr);
  }

 private:
  const std::string text_;
};

int FailuresSoFar() {
  const testing::UnitTest& tests = *testing::UnitTest::GetInstance();
  const testing::TestInfo* const test = tests.current_test_info();
  const testing::TestResult& result =
      test != nullptr ? *test->result() : tests.ad_hoc_test_result();
  int failures = 0;
  for (int i = 0; i < result.total_part_count(); ++i) {
    if (result.GetTestPartResult(i).failed()) ++failures;
  }
  return failures;
}

// False if the variable is not set. A bad value fails the test.
bool ReadVariable(const char* name, std::uint64_t& value) {
  const char* const text = std::getenv(name);
  if (text == nullptr || *text == '\0') return false;
  if (!absl::SimpleAtoi(text, &value)) {
    ADD_FAILURE() << name << " is \"" << text << "\"; it must be a whole number";
  }
  return true;
}

void RunSeed(const SimulationOptions& options, absl::FunctionRef<void()> body) {
  try {
    const absl::Status status = Simulate(options, body);
    if (!status.ok()) ADD_FAILURE() << status.message();
  } catch (const std::exception& exception) {
    ADD_FAILURE() << "uncaught exception: " << exception.what();
  } catch (...) {
    ADD_FAILURE() << "uncaught exception";
  }
}

}  // namespace

void SimulateSeeds(absl::FunctionRef<void()> body, std::uint64_t seeds, SimulationOptions options) {
  const int failures = FailuresSoFar();
  ReadVariable("UK_SEEDS", seeds);
  if (ReadVariable("UK_SEED", options.seed)) seeds = 1;
  if (FailuresSoFar() != failures) return;
  ASSERT_GT(seeds, 0U) << "a simulation needs at least one seed";

  // An overflow ends the process in the reporter's handler, so that must lie under CrashNote's.
  const OverflowReporter reporter([](void*) { return RunningStack{}; }, nullptr);
  for (; seeds > 0; --seeds, ++options.seed) {
    const std::string verdict = absl::StrCat("The simulation failed with seed ", options.seed,
                                             ". Replay it with UK_SEED=", options.seed);
    const CrashNote note(verdict);
    RunSeed(options, body);
    if (FailuresSoFar() != failures) {
      ADD_FAILURE() << verdict;
      return;
    }
  }
}

}  // namespace uk
