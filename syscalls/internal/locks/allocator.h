// Whether a mutex is the memory allocator's. A thread must not be suspended in there: the next one
// would find the kernel thread's caches half updated, and the runtime allocates where it cannot
// switch. libc's own allocator never comes here. Another is known in one of three ways:
//  - if it is a shared library, by the address of the call;
//  - if it is part of the program, by the mutexes that a few allocations take at start-up,
//  - and, for those that they miss, by the functions on the stack of a thread that must wait.

#ifndef UK_SYSCALLS_INTERNAL_LOCKS_ALLOCATOR_H_
#define UK_SYSCALLS_INTERNAL_LOCKS_ALLOCATOR_H_

#include <atomic>
#include <cstdint>

namespace uk::internal::interpose {

class Allocator {
 public:
  // The first two ways, for every call.
  static bool IsCaller(const void* return_address) {
    return MayBeCaller(return_address) && !AnotherThreadProbes();
  }
  static bool MayBeCaller(const void* return_address) {
    return reinterpret_cast<std::uintptr_t>(return_address) -
               code_begin_.load(std::memory_order_relaxed) <
           code_size_.load(std::memory_order_relaxed);
  }

  // If so, IsCaller may miss some of its mutexes.
  static bool IsInProgram() { return in_program_.load(std::memory_order_relaxed); }

  // The third way, which takes microseconds.
  static bool IsOnStack();

 private:
  [[gnu::constructor(102)]] static void Find();
  static bool AnotherThreadProbes();

  static constinit inline std::atomic<std::uintptr_t> code_begin_{0};
  static constinit inline std::atomic<std::uintptr_t> code_size_{0};
  static constinit inline std::atomic<bool> in_program_{false};
};

}  // namespace uk::internal::interpose

#endif  // UK_SYSCALLS_INTERNAL_LOCKS_ALLOCATOR_H_
