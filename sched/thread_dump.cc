#include "uk/sched/thread_dump.h"

#include <unistd.h>

#include <array>
#include <atomic>
#include <utility>

#include "absl/strings/str_cat.h"
#include "uk/arch/internal/interface.h"
#include "uk/sched/internal/base/kernel_thread.h"
#include "uk/sched/internal/diagnostics/snapshot.h"
#include "uk/sync/internal/interface.h"

namespace uk {
namespace {

// Static, since a handler may still be running after its ThreadDumpOnSignal has gone.
struct Trigger {
  std::atomic<pid_t> process{0};  // The one whose ThreadDumpOnSignal has this signal, if any.
  std::atomic<bool> requested{false};
  internal::FutexEvent wake;
};
constinit std::array<Trigger, NSIG> triggers;

void OnSignal(int signal) {
  triggers[signal].requested.store(true);
  triggers[signal].wake.Post();
}

bool IsUsable(int signal) {
  for (const int reserved : {SIGURG, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSTOP}) {
    if (signal == reserved) return false;
  }
  struct sigaction action {};
  return signal > 0 && signal < NSIG && sigaction(signal, nullptr, &action) == 0;
}

}  // namespace

std::string DumpThreads(const ThreadDumpOptions& options) {
  return internal::Describe(internal::TakeSnapshot(), options);
}

struct ThreadDumpOnSignal::State {
  void Serve() {
    // So that the signal gets through even if the application blocks it everywhere else.
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, signal);
    pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
    Trigger& trigger = triggers[signal];
    do {
      trigger.wake.Wait(Deadline::Never());
      if (trigger.requested.exchange(false)) {
        internal::WriteDiagnostic(DumpThreads(options).c_str());
      }
    } while (!stopping.load() || trigger.requested.load());
  }

  int signal = 0;
  ThreadDumpOptions options;
  pid_t process = getpid();
  struct sigaction earlier {};
  std::atomic<bool> stopping{false};
  std::unique_ptr<internal::KernelThread> thread;
};

absl::StatusOr<std::unique_ptr<ThreadDumpOnSignal>> ThreadDumpOnSignal::Install(
    int signal, const ThreadDumpOptions& options) {
  if (!IsUsable(signal)) {
    return absl::InvalidArgumentError(
        absl::StrCat("signal ", signal, " cannot be used to ask for a thread dump"));
  }
  auto state = std::make_unique<State>();
  state->signal = signal;
  state->options = options;
  if (triggers[signal].process.exchange(state->process) == state->process) {
    return absl::AlreadyExistsError(absl::StrCat("signal ", signal, " dumps the threads already"));
  }
  triggers[signal].requested.store(false);
  struct sigaction action {};
  action.sa_handler = OnSignal;
  action.sa_flags = internal::WakingHandlerFlags();
  sigaction(signal, &action, &state->earlier);

  State& serving = *state;
  std::unique_ptr<ThreadDumpOnSignal> dumper(new ThreadDumpOnSignal(std::move(state)));
  auto thread = internal::KernelThread::Start("thread dump", [&serving] { serving.Serve(); });
  if (!thread.ok()) return thread.status();
  serving.thread = *std::move(thread);
  return dumper;
}

ThreadDumpOnSignal::ThreadDumpOnSignal(std::unique_ptr<State> state) : state_(std::move(state)) {}

ThreadDumpOnSignal::~ThreadDumpOnSignal() {
  Trigger& trigger = triggers[state_->signal];
  if (trigger.process.load() == state_->process) {
    sigaction(state_->signal, &state_->earlier, nullptr);
  }
  if (state_->process != getpid()) {
    // A forked child has no thread to join.
    [[maybe_unused]] static State* volatile leaked = nullptr;  // For leak checkers.
    leaked = state_.release();
    return;
  }
  state_->stopping.store(true);
  trigger.wake.Post();
  state_->thread.reset();
  trigger.process.store(0);
}

}  // namespace uk
