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

#include "uk/arch/internal/instructions.h"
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
  UK_ARCH_SWITCH(save, load);
}

}  // namespace uk::arch

#endif  // UK_ARCH_SWITCH_H_
