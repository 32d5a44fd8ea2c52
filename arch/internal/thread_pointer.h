// Thread-local pointers that stay right when the code reading them moves to another kernel thread.
//
// Compilers compute the address of a thread_local once and keep it across calls, a switch included.
// These accesses are volatile assembly through %fs, which no optimiser can keep, even under LTO.
//
//   UK_DECLARE_THREAD_POINTER(Widget, uk_widget, CurrentWidget)  // In a header, any namespace.
//   UK_DEFINE_THREAD_POINTER(Widget, uk_widget, nullptr);        // In one source file, the same.
//   SetCurrentWidget(&widget);
//   CurrentWidget()->Turn();

#ifndef UK_ARCH_INTERNAL_THREAD_POINTER_H_
#define UK_ARCH_INTERNAL_THREAD_POINTER_H_

#include "uk/arch/internal/instructions.h"
#include "uk/arch/platform.h"

// NOLINTBEGIN(bugprone-macro-parentheses): Type is a type.
#define UK_DECLARE_THREAD_POINTER(Type, symbol, Name)                         \
  [[gnu::always_inline]] inline Type* Name() {                                \
    Type* value;                                                              \
    UK_ARCH_READ_THREAD_POINTER(symbol, value);                               \
    return value;                                                             \
  }                                                                           \
  [[gnu::always_inline]] inline void Set##Name(Type* value) {                 \
    long offset;                                                              \
    asm volatile("movq " #symbol "@gottpoff(%%rip), %0\n\tmovq %1, %%fs:(%0)" \
                 : "=&r"(offset)                                              \
                 : "r"(value)                                                 \
                 : "memory");                                                 \
  }

#define UK_DEFINE_THREAD_POINTER(Type, symbol, initial)                      \
  extern "C" {                                                               \
  [[gnu::used, gnu::visibility("default")]] __thread Type* symbol = initial; \
  }                                                                          \
  static_assert(true)
// NOLINTEND(bugprone-macro-parentheses)

namespace uk::internal {

// Tells the kernel threads that are alive apart.
[[gnu::always_inline]] inline const void* KernelThreadPointer() {
  const void* value;
  asm volatile("movq %%fs:0, %0" : "=r"(value));
  return value;
}

}  // namespace uk::internal

#endif  // UK_ARCH_INTERNAL_THREAD_POINTER_H_
