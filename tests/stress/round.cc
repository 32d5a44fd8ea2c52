#include "uk/tests/stress/round.h"

#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "uk/sync/testing/scale.h"

namespace uk::test {
namespace {

char round_line[256];

void SayRound() { [[maybe_unused]] const ssize_t size = write(2, round_line, strlen(round_line)); }

void SayRoundAndDie(int signal) {
  SayRound();
  raise(signal);
}

}  // namespace

void NameRound(const std::string& name) {
  if (round_line[0] == '\0') {
    struct sigaction action {};
    action.sa_handler = SayRoundAndDie;
    action.sa_flags = static_cast<int>(SA_RESETHAND | SA_ONSTACK);
    sigaction(SIGABRT, &action, nullptr);
    if (!kSanitized) sigaction(SIGSEGV, &action, nullptr);
  }
  std::snprintf(round_line, sizeof round_line, "stress: failed on %s\n", name.c_str());
}

void FailRound(const std::string& why) {
  std::fprintf(stderr, "stress: %s\n", why.c_str());
  SayRound();
  _exit(1);
}

void Expect(bool holds, const char* what) {
  if (!holds) FailRound(absl::StrCat("expected that ", what));
}

void ExpectEqual(std::int64_t got, std::int64_t expected, const char* what) {
  if (got != expected) FailRound(absl::StrCat(what, ": got ", got, ", expected ", expected));
}

long Actor::Persist(const std::function<long(Deadline)>& call) {
  while (true) {
    const long result = interrupter_.Run(*this, call);
    if (WasCutShort(result)) {
      totals.cut_short += 1;
    } else if (result != -EMFILE && result != -ENOMEM) {
      totals.calls += 1;
      Dawdle();
      return result;
    }
  }
}

WaitStatus Actor::Await(const std::function<WaitStatus(Deadline)>& wait) {
  const long result = Persist([&](Deadline deadline) { return -ToErrno(wait(deadline)); });
  return result == 0 ? WaitStatus::kOk : WaitStatus::kClosed;
}

void Actor::Dawdle() {
  const int choice = Below(32);
  if (choice < 4) Yield();
  if (choice == 4) {
    const Deadline deadline = absl::Microseconds(Below(100));
    Expect(Sleep(deadline) == WaitStatus::kOk && deadline.HasPassed(), "a sleep lasts");
  }
}

ThreadOptions Actor::AnyOptions() {
  return {.placement = OneIn(2) ? Placement::kLocal : Placement::kRoundRobin, .migrate = OneIn(2)};
}

Crew::~Crew() {
  // Joining a kernel thread that still runs would hold the cpu_vp.
  Expect(running_.Wait() == WaitStatus::kOk, "nothing ends a leader's wait");
  for (std::thread& thread : kernel_threads_) thread.join();
}

void Crew::Add(const char* name, const std::function<void(Actor&)>& body) {
  if (!leader_.OneIn(10)) return AddUserThread(name, body);
  running_.Add();
  kernel_threads_.emplace_back([this, body, actor = leader_.Fork()]() mutable {
    body(actor);
    running_.Done();
  });
}

void Crew::AddUserThread(const char* name, const std::function<void(Actor&)>& body) {
  ThreadOptions options = leader_.AnyOptions();
  options.name = name;
  user_threads_.push_back(
      Spawn(options, [body, actor = leader_.Fork()]() mutable { body(actor); }).value());
}

}  // namespace uk::test
