// Puts a mark around every signal handler and every fork, for caller.h.

#include <sys/types.h>

#include <atomic>
#include <csignal>

#include "uk/arch/internal/interface.h"
#include "uk/syscalls/internal/interpose/define.h"

namespace uk::internal::interpose {
namespace {

using Handler = void (*)(int);
using InfoHandler = void (*)(int, siginfo_t*, void*);

// The program's own. Each kind has its table, so a signal during a change finds one that fits.
constinit std::atomic<Handler> handlers[NSIG];
constinit std::atomic<InfoHandler> info_handlers[NSIG];

void CallHandler(int signal) {
  const InHandler mark(__builtin_frame_address(0));
  handlers[signal].load()(signal);
}

void CallInfoHandler(int signal, siginfo_t* info, void* context) {
  const InHandler mark(__builtin_frame_address(0));
  info_handlers[signal].load()(signal, info, context);
}

// As it looks in the union inside a sigaction.
Handler AsHandler(InfoHandler handler) {
  return reinterpret_cast<Handler>(reinterpret_cast<void (*)()>(handler));
}

// One change of one signal's action.
class Change {
 public:
  explicit Change(int signal) : signal_(signal > 0 && signal < NSIG ? signal : 0) {}

  // What the kernel is to get in place of the program's `handler`.
  Handler Wrap(Handler handler, bool with_info) const {
    const bool is_function = handler != SIG_DFL && handler != SIG_IGN && handler != SIG_ERR &&
                             handler != CallHandler && handler != AsHandler(CallInfoHandler);
    // A vfork child has its own actions, but the parent's tables.
    if (!is_function || signal_ == 0 || InVforkChild()) return handler;
    if (!with_info) {
      handlers[signal_].store(handler);
      return CallHandler;
    }
    info_handlers[signal_].store(
        reinterpret_cast<InfoHandler>(reinterpret_cast<void (*)()>(handler)));
    return AsHandler(CallInfoHandler);
  }

  // What the program had installed, given what the kernel had.
  Handler Unwrap(Handler installed) const {
    if (installed == CallHandler) return earlier_;
    return installed == AsHandler(CallInfoHandler) ? AsHandler(earlier_with_info_) : installed;
  }

 private:
  const int signal_;
  const Handler earlier_ = handlers[signal_].load();
  const InfoHandler earlier_with_info_ = info_handlers[signal_].load();
};

}  // namespace

UK_INTERPOSE(int, sigaction, (int signal, const struct sigaction* action, struct sigaction* old)) {
  const Change change(signal);
  struct sigaction wrapped {};
  if (action != nullptr) {
    wrapped = *action;
    wrapped.sa_handler = change.Wrap(action->sa_handler, (action->sa_flags & SA_SIGINFO) != 0);
  }
  const int result = next_sigaction(signal, action != nullptr ? &wrapped : nullptr, old);
  if (result == 0 && old != nullptr) old->sa_handler = change.Unwrap(old->sa_handler);
  return result;
}

#define UK_INTERPOSE_SIGNAL(name)                                           \
  UK_INTERPOSE(Handler, name, (int number, Handler handler)) {              \
    const Change change(number);                                            \
    return change.Unwrap(next_##name(number, change.Wrap(handler, false))); \
  }

UK_INTERPOSE_SIGNAL(signal)
UK_INTERPOSE_SIGNAL(sysv_signal)
UK_INTERPOSE_SIGNAL(__sysv_signal)  // What `signal` is in strict ISO C.

UK_INTERPOSE(pid_t, fork, ()) {
  const Locked during_fork_handlers;
  const pid_t child = next_fork();
  if (child == 0) ForgetVfork();
  return child;
}

UK_DEFINE_NEXT(pid_t, vfork, ())

extern "C" [[gnu::used]] void* uk_interpose_before_vfork() {
  NoteVfork();
  return reinterpret_cast<void*>(next_vfork.Get());
}

UK_DEFINE_JUMP(vfork, uk_interpose_before_vfork);

}  // namespace uk::internal::interpose
