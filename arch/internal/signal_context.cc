#include "uk/arch/internal/signal_context.h"

#include <ucontext.h>

#include <cerrno>
#include <csignal>
#include <cstddef>
#include <iterator>

#include "uk/arch/internal/sanitizers.h"

namespace uk::internal {
namespace {

// In the order of SystemCallRegisters::words.
constexpr int kCallRegisters[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10,
                                  REG_R8,  REG_R9,  REG_RSP, REG_RIP};

constexpr int kSyscallInstructionBytes = 2;
constexpr std::uint64_t kSwitchBytes = 32;

std::uint64_t Saved(const void* ucontext, int name) {
  return static_cast<const ucontext_t*>(ucontext)->uc_mcontext.gregs[name];
}

}  // namespace

std::uintptr_t InterruptedStackPointer(const void* ucontext) { return Saved(ucontext, REG_RSP); }

// arch::Switch keeps the address of its end in rax.
bool InterruptedInSwitch(const void* ucontext) {
  return Saved(ucontext, REG_RAX) - Saved(ucontext, REG_RIP) - 1 < kSwitchBytes;
}

void RepeatIfInterrupted(const SystemCallRegisters& call, void* ucontext) {
  greg_t* const saved = static_cast<ucontext_t*>(ucontext)->uc_mcontext.gregs;
  if (call.number < 0 || saved[REG_RAX] != -EINTR) return;
  for (std::size_t i = 0; i < std::size(kCallRegisters); ++i) {
    if (Saved(ucontext, kCallRegisters[i]) != call.words[i]) return;
  }
  saved[REG_RAX] = call.number;
  saved[REG_RIP] -= kSyscallInstructionBytes;
}

// The instruction leaves the address of its successor in rcx, and the kernel steps back to it.
void FailIfRestarting(void* ucontext) {
  greg_t* const saved = static_cast<ucontext_t*>(ucontext)->uc_mcontext.gregs;
  if (saved[REG_RCX] != saved[REG_RIP] + kSyscallInstructionBytes) return;
  const auto* const code = reinterpret_cast<const unsigned char*>(saved[REG_RIP]);
  if (code[0] != 0x0f || code[1] != 0x05) return;
  saved[REG_RAX] = -EINTR;
  saved[REG_RIP] += kSyscallInstructionBytes;
}

// ThreadSanitizer holds a handler back until the raw system call that it interrupted returns, which
// a restarted one may never do.
int WakingHandlerFlags() { return SA_ONSTACK | (kThreadSanitizer ? 0 : SA_RESTART); }

}  // namespace uk::internal
