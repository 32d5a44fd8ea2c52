#include "uk/sched/internal/base/urgent_signal.h"

#include <ucontext.h>

#include <atomic>
#include <cerrno>

#include "uk/arch/internal/interface.h"

namespace uk::internal {
namespace {

// The application's handler. A record is never freed, since a handler may be reading it.
struct EarlierAction {
  struct sigaction action;
  const EarlierAction* older;
};
std::atomic<const EarlierAction*> earlier{nullptr};

std::atomic<UrgentHook> current_hook{nullptr};

// Its address marks the signals of InterruptByUrgentSignal.
char interruption;

bool IsHandler(const struct sigaction& action) {
  return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

// Blocks what the kernel would have blocked for `action`, which may leave by longjmp.
void SetMaskFor(const struct sigaction& action, const ucontext_t& context) {
  sigset_t mask = action.sa_mask;
  if ((action.sa_flags & SA_NODEFER) == 0) sigaddset(&mask, SIGURG);
  for (int signal = 1; signal < NSIG; ++signal) {
    if (sigismember(&context.uc_sigmask, signal) == 1) sigaddset(&mask, signal);
  }
  pthread_sigmask(SIG_SETMASK, &mask, nullptr);
}

// A handler may call the one that it replaced, which is OnSignal again. So `uc_link`, which the
// kernel clears and never reads, holds the record that this signal has reached.
void PassOn(int signal, siginfo_t* info, void* ucontext) {
  ucontext_t& context = *static_cast<ucontext_t*>(ucontext);
  const auto* const reached = reinterpret_cast<const EarlierAction*>(context.uc_link);
  const EarlierAction* const record = reached != nullptr ? reached->older : earlier.load();
  if (record == nullptr || !IsHandler(record->action)) return;
  context.uc_link = reinterpret_cast<ucontext_t*>(const_cast<EarlierAction*>(record));
  const struct sigaction& action = record->action;
  SetMaskFor(action, context);
  if ((action.sa_flags & SA_SIGINFO) != 0) {
    action.sa_sigaction(signal, info, ucontext);
  } else {
    action.sa_handler(signal);
  }
}

void OnSignal(int signal, siginfo_t* info, void* ucontext) {
  if (info->si_code == SI_QUEUE && info->si_ptr == &interruption) return FailIfRestarting(ucontext);
  const int error = errno;
  const UrgentHook hook = current_hook.load();
  const bool handled = hook != nullptr && hook(*info, ucontext);
  errno = error;
  if (!handled) PassOn(signal, info, ucontext);
}

// Two callers may race: both then record the application's handler. Unless the signal
// `must_restart` calls, it goes on ending those that the application's handler would end.
void Install(int flags, bool must_restart) {
  struct sigaction action {};
  sigaction(SIGURG, nullptr, &action);
  const bool is_installed = action.sa_sigaction == OnSignal;
  if (!is_installed) {
    auto* const record = new EarlierAction{action, earlier.load()};
    while (!earlier.compare_exchange_weak(record->older, record)) continue;
  }
  const struct sigaction& theirs = earlier.load()->action;
  if (!must_restart && IsHandler(theirs) && (theirs.sa_flags & SA_RESTART) == 0) {
    flags &= ~SA_RESTART;
  }
  if (is_installed && (action.sa_flags & SA_RESTART) == (flags & SA_RESTART)) return;
  action = {};
  action.sa_sigaction = OnSignal;
  action.sa_flags = SA_SIGINFO | flags;
  // Another handler must not run inside the hook.
  sigfillset(&action.sa_mask);
  sigaction(SIGURG, &action, nullptr);
}

}  // namespace

void HandleUrgentSignal(UrgentHook hook) {
  current_hook.store(hook);
  Install(SA_ONSTACK | SA_RESTART, /*must_restart=*/true);
}

void InterruptByUrgentSignal(pthread_t thread) {
  Install(WakingHandlerFlags(), /*must_restart=*/false);
  pthread_sigqueue(thread, SIGURG, {.sival_ptr = &interruption});
}

}  // namespace uk::internal
