#include "uk/stackpool/overflow_reporter.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <charconv>
#include <cstdint>
#include <mutex>
#include <utility>

#include "uk/arch/internal/interface.h"

namespace uk {
namespace internal {

UK_DECLARE_THREAD_POINTER(OverflowReporter, uk_stackpool_reporter, InnermostReporter)
UK_DEFINE_THREAD_POINTER(OverflowReporter, uk_stackpool_reporter, nullptr);

}  // namespace internal

namespace {

// Room for the largest signal frame and for a crash handler that we pass a fault on to.
constexpr std::size_t kSignalStackSize = std::size_t{128} << 10;

internal::KernelMutex handler_mutex;
int reporters = 0;
struct sigaction previous;
// A handler that was installed over ours and outlived the last reporter. It may still pass faults
// to ours, so passing them to it in turn would go round for ever.
void (*later_handler)(int) = SIG_DFL;

struct sigaction Installed() {
  struct sigaction action {};
  sigaction(SIGSEGV, nullptr, &action);
  return action;
}

bool IsFunction(const struct sigaction& action) {
  return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

bool IsOverflow(Stack stack, const siginfo_t& info, const void* ucontext) {
  if (stack.empty()) return false;
  const std::uintptr_t guard = reinterpret_cast<std::uintptr_t>(stack.data()) - kStackGuardSize;
  // When another signal's frame does not fit on the stack, the kernel gives no address.
  if (info.si_code == SI_KERNEL) {
    return internal::InterruptedStackPointer(ucontext) - guard < kStackGuardSize + arch::kPageSize;
  }
  return info.si_code > 0 &&
         reinterpret_cast<std::uintptr_t>(info.si_addr) - guard < kStackGuardSize;
}

void WriteNumber(std::size_t number) {
  char digits[24] = {};
  std::to_chars(digits, digits + sizeof digits - 1, number);
  internal::WriteDiagnostic(digits);
}

void Report(const RunningStack& running) {
  internal::WriteDiagnostic("ukthreads: stack overflow in thread \"");
  internal::WriteDiagnostic(running.name);
  internal::WriteDiagnostic("\" (stack size ");
  WriteNumber(running.stack.size());
  internal::WriteDiagnostic(" bytes, ");
  WriteNumber(running.stack.size() >> 10);
  internal::WriteDiagnostic(" KiB)\n");
}

// The signal is blocked until the handler returns, so a core dump shows the faulting code.
// These are raw calls because the stack may have run out inside a sanitizer, with a lock held that
// its own `signal` would wait for.
void Die() {
  constexpr std::uint64_t kDefaultAction[4] = {};  // The kernel's struct sigaction.
  internal::Sys(SYS_rt_sigaction, SIGSEGV, kDefaultAction, nullptr, internal::kKernelSigsetSize);
  internal::Sys(SYS_tgkill, internal::Sys(SYS_getpid), internal::Sys(SYS_gettid), SIGSEGV);
}

void PassOn(int signal, siginfo_t* info, void* ucontext) {
  const struct sigaction action = previous;
  if (action.sa_handler == SIG_IGN && info->si_code <= 0) return;  // Sent by kill, and ignored.
  if (!IsFunction(action)) return Die();
  if ((action.sa_flags & SA_RESETHAND) != 0) previous.sa_handler = SIG_DFL;
  if ((action.sa_flags & SA_NODEFER) != 0) {
    sigset_t fault;
    sigemptyset(&fault);
    sigaddset(&fault, signal);
    pthread_sigmask(SIG_UNBLOCK, &fault, nullptr);
  }
  pthread_sigmask(SIG_BLOCK, &action.sa_mask, nullptr);
  if ((action.sa_flags & SA_SIGINFO) != 0) {
    action.sa_sigaction(signal, info, ucontext);
  } else {
    action.sa_handler(signal);
  }
}

void LockHandler() { handler_mutex.lock(); }
void UnlockHandler() { handler_mutex.unlock(); }

}  // namespace

[[gnu::constructor(102)]] static void HoldAcrossForks() {
  pthread_atfork(LockHandler, UnlockHandler, UnlockHandler);
}

OverflowReporter::OverflowReporter(Describe describe, void* argument)
    : describe_(describe), argument_(argument), outer_(internal::InnermostReporter()) {
  internal::SetInnermostReporter(this);
  stack_t existing{};
  sigaltstack(nullptr, &existing);
  if ((existing.ss_flags & SS_DISABLE) != 0) {
    signal_stack_.reset(new std::byte[kSignalStackSize]);
    const stack_t ours{.ss_sp = signal_stack_.get(), .ss_size = kSignalStackSize};
    sigaltstack(&ours, nullptr);
  }

  const std::lock_guard lock(handler_mutex);
  if (reporters++ > 0) return;
  const struct sigaction installed = Installed();
  if (installed.sa_sigaction == OnFault) return;
  if (IsFunction(installed) && installed.sa_handler == later_handler) return;
  previous = installed;
  struct sigaction action {};
  action.sa_sigaction = OnFault;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK;
  sigaction(SIGSEGV, &action, nullptr);
}

OverflowReporter::~OverflowReporter() {
  internal::SetInnermostReporter(outer_);
  if (signal_stack_ != nullptr) {
    const stack_t none{.ss_flags = SS_DISABLE};
    sigaltstack(&none, nullptr);
  }

  const std::lock_guard lock(handler_mutex);
  if (--reporters > 0) return;
  const struct sigaction installed = Installed();
  const bool ours = installed.sa_sigaction == OnFault;
  later_handler = ours ? SIG_DFL : installed.sa_handler;
  if (ours) sigaction(SIGSEGV, &previous, nullptr);
}

void OverflowReporter::OnFault(int signal, siginfo_t* info, void* ucontext) {
  for (const OverflowReporter* reporter = internal::InnermostReporter(); reporter != nullptr;
       reporter = reporter->outer_) {
    const RunningStack running = reporter->describe_(reporter->argument_);
    if (IsOverflow(running.stack, *info, ucontext)) {
      Report(running);
      return Die();
    }
  }
  PassOn(signal, info, ucontext);
}

}  // namespace uk
