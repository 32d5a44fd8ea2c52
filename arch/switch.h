// The bare register switch. It knows nothing of errno, exceptions or sanitizers: most programs want
// uk::Context instead.
//
//   uk::arch::Registers caller, callee;
//   void Run(void*) { for (;;) uk::arch::Switch(callee, caller); }
//
//   callee = uk::arch::MakeEntryFrame(stack + sizeof stack, Run, nullptr);
//   uk::arch::Switch(caller, callee);

#ifndef UK_ARCH_SWITCH_H_
#define UK_ARCH_SWITCH_H_

#include <cstdint>

#include "uk/arch/platform.h"

// Defined in entry.S.
extern "C" void uk_arch_entry();

namespace uk::arch {

// Where suspended code resumes. The compiler spills whatever else is live to that code's stack.
// rbp and rbx are kept here since it may reserve them as frame and base pointers, and then
// ignores or refuses a clobber.
struct Registers {
  void* rsp = nullptr;
  void* rbp = nullptr;
  void* rbx = nullptr;
  void* rip = nullptr;
};

// Returns registers that call `function(argument)` on the stack that ends at `stack_top`. The
// function must leave by Switch and never return. Unwinders stop at the frame above it.
inline Registers MakeEntryFrame(void* stack_top, void (*function)(void*), void* argument) {
  char* top = static_cast<char*>(stack_top);
  top -= reinterpret_cast<std::uintptr_t>(top) % 16;
  return {.rsp = top,
          .rbp = argument,
          .rbx = reinterpret_cast<void*>(function),
          .rip = reinterpret_cast<void*>(&uk_arch_entry)};
}

// Suspends the caller into `from` and resumes `to`. Nothing is pushed, so the red zone is safe.
//
// The clobbers follow the translation unit's options. Do not inline this into a function whose
// `target` attribute alone turns on AVX-512 or APX.
[[gnu::always_inline]] inline void Switch(Registers& from, const Registers& to) {
  Registers* save = &from;
  const Registers* load = &to;
  asm volatile(
      "leaq 1f(%%rip), %%rax\n\t"
      "movq %%rsp, 0(%0)\n\t"
      "movq %%rbp, 8(%0)\n\t"
      "movq %%rbx, 16(%0)\n\t"
      "movq %%rax, 24(%0)\n\t"
      "movq 0(%1), %%rsp\n\t"
      "movq 8(%1), %%rbp\n\t"
      "movq 16(%1), %%rbx\n\t"
      "jmpq *24(%1)\n"
      "1:"
      : "+D"(save), "+S"(load)
      :
      : "rax", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15",
#ifdef __APX_F__
        "r16", "r17", "r18", "r19", "r20", "r21", "r22", "r23", "r24", "r25", "r26", "r27", "r28",
        "r29", "r30", "r31",
#endif
        "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10",
        "xmm11", "xmm12", "xmm13", "xmm14", "xmm15",
#ifdef __AVX512F__
        "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23", "xmm24", "xmm25",
        "xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "k0", "k1", "k2", "k3", "k4", "k5",
        "k6", "k7",
#endif
        "st", "st(1)", "st(2)", "st(3)", "st(4)", "st(5)", "st(6)", "st(7)", "mm0", "mm1", "mm2",
        "mm3", "mm4", "mm5", "mm6", "mm7", "cc", "memory");
}

}  // namespace uk::arch

#endif  // UK_ARCH_SWITCH_H_
