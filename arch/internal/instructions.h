// The instructions that C needs as well as C++. switch.h explains those of the switch.

#ifndef UK_ARCH_INTERNAL_INSTRUCTIONS_H_
#define UK_ARCH_INTERNAL_INSTRUCTIONS_H_

#include "uk/arch/version.h"

#ifdef __APX_F__
#define UK_ARCH_APX_REGISTERS                                                                \
  "r16", "r17", "r18", "r19", "r20", "r21", "r22", "r23", "r24", "r25", "r26", "r27", "r28", \
      "r29", "r30", "r31",
#else
#define UK_ARCH_APX_REGISTERS
#endif

// gcc refuses a clobber of a register that the target lacks.
#if defined(__AVX512F__) || defined(__clang__)
#define UK_ARCH_AVX512_REGISTERS                                                                \
  "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23", "xmm24", "xmm25",     \
      "xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "k0", "k1", "k2", "k3", "k4", "k5", \
      "k6", "k7",
#else
#define UK_ARCH_AVX512_REGISTERS
#endif

// `save` and `load` are variables that point to arch::Registers. Both are lost.
#define UK_ARCH_SWITCH(save, load)                                                                 \
  __asm__ volatile(                                                                                \
      "leaq 1f(%%rip), %%rax\n\t"                                                                  \
      "movq %%rsp, 0(%0)\n\t"                                                                      \
      "movq %%rbp, 8(%0)\n\t"                                                                      \
      "movq %%rbx, 16(%0)\n\t"                                                                     \
      "movq %%rax, 24(%0)\n\t"                                                                     \
      "movq 0(%1), %%rsp\n\t"                                                                      \
      "movq 8(%1), %%rbp\n\t"                                                                      \
      "movq 16(%1), %%rbx\n\t"                                                                     \
      "jmpq *24(%1)\n"                                                                             \
      "1:"                                                                                         \
      : "+D"(save), "+S"(load)                                                                     \
      :                                                                                            \
      : UK_ARCH_APX_REGISTERS UK_ARCH_AVX512_REGISTERS "rax", "rcx", "rdx", "r8", "r9", "r10",     \
        "r11", "r12", "r13", "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", \
        "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15", "st",        \
        "st(1)", "st(2)", "st(3)", "st(4)", "st(5)", "st(6)", "st(7)", "mm0", "mm1", "mm2", "mm3", \
        "mm4", "mm5", "mm6", "mm7", "cc", "memory")

// Loads the thread-local pointer `symbol` into the variable `value`. See thread_pointer.h.
#define UK_ARCH_READ_THREAD_POINTER(symbol, value) \
  __asm__ volatile("movq " #symbol "@gottpoff(%%rip), %0\n\tmovq %%fs:(%0), %0" : "=r"(value))

#endif  // UK_ARCH_INTERNAL_INSTRUCTIONS_H_
