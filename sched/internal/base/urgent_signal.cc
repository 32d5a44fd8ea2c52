#include "uk/sched/internal/base/urgent_signal.h"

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

void PassOn(int signal, siginfo_t* info, void* ucontext) {
  const struct sigaction& action = earlier.load()->action;
  if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) return;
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

// Two callers may race: both then record the application's handler.
void Install(int flags) {
  struct sigaction action {};
  sigaction(SIGURG, nullptr, &action);
  if (action.sa_sigaction != OnSignal) {
    auto* const record = new EarlierAction{action, earlier.load()};
    while (!earlier.compare_exchange_weak(record->older, record)) continue;
  } else if ((action.sa_flags & SA_RESTART) == (flags & SA_RESTART)) {
    return;
  }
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
  Install(SA_ONSTACK | SA_RESTART);
}

void InterruptByUrgentSignal(pthread_t thread) {
  Install(WakingHandlerFlags());
  pthread_sigqueue(thread, SIGURG, {.sival_ptr = &interruption});
}

}  // namespace uk::internal
