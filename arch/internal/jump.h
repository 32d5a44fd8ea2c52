// Defines a function without arguments that leaves no frame of its own, as vfork must. It calls
// `chooser`, an extern "C" function, and jumps to the address that this returns.

#ifndef UK_ARCH_INTERNAL_JUMP_H_
#define UK_ARCH_INTERNAL_JUMP_H_

#include "uk/arch/platform.h"

// clang-format off
#define UK_DEFINE_JUMP(symbol, chooser)        \
  asm(".pushsection .text\n"                   \
      ".globl " #symbol "\n"                   \
      ".type " #symbol ", @function\n"         \
      #symbol ":\n"                            \
      "  .cfi_startproc\n"                     \
      "  endbr64\n"                            \
      "  subq $8, %rsp\n"                      \
      "  .cfi_adjust_cfa_offset 8\n"           \
      "  call " #chooser "@PLT\n"              \
      "  addq $8, %rsp\n"                      \
      "  .cfi_adjust_cfa_offset -8\n"          \
      "  jmpq *%rax\n"                         \
      "  .cfi_endproc\n"                       \
      ".size " #symbol ", . - " #symbol "\n"   \
      ".popsection")
// clang-format on

#endif  // UK_ARCH_INTERNAL_JUMP_H_
