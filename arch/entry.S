// The two frames that need hand-written unwind information.
//
// This file has no .note.gnu.property section, on purpose. The switch supports neither shadow stacks
// nor indirect branch tracking, and one object without the note makes the linker drop both claims.

    .text

// The outermost frame of every context: calls rbx(rbp). See MakeEntryFrame.
    .globl uk_arch_entry
    .type uk_arch_entry, @function
    .p2align 4
uk_arch_entry:
    .cfi_startproc
    .cfi_undefined rip
    movq %rbp, %rdi
    xorl %ebp, %ebp
    // Not a call: one that never returns would leave the processor's return predictor off by one.
    leaq 1f(%rip), %rax
    pushq %rax
    jmpq *%rbx
1:  ud2
    .cfi_endproc
    .size uk_arch_entry, . - uk_arch_entry

// uk_arch_call_as(registers, function, argument). See internal/unwind.h.
    .globl uk_arch_call_as
    .type uk_arch_call_as, @function
    .p2align 4
uk_arch_call_as:
    .cfi_startproc
    subq $40, %rsp
    .cfi_adjust_cfa_offset 40
    movups 0(%rdi), %xmm0
    movups 16(%rdi), %xmm1
    movups %xmm0, 0(%rsp)
    movups %xmm1, 16(%rsp)
    .cfi_remember_state
    .cfi_escape 0x0f, 3, 0x77, 0, 0x06  // The caller's rsp is the word at rsp,
    .cfi_escape 0x10, 6, 2, 0x77, 8     // its rbp is at rsp + 8,
    .cfi_escape 0x10, 3, 2, 0x77, 16    // its rbx at rsp + 16,
    .cfi_escape 0x10, 16, 2, 0x77, 24   // and its rip at rsp + 24.
    movq %rdx, %rdi
    callq *%rsi
    .cfi_restore_state
    addq $40, %rsp
    .cfi_adjust_cfa_offset -40
    retq
    .cfi_endproc
    .size uk_arch_call_as, . - uk_arch_call_as

    .section .note.GNU-stack, "", @progbits
