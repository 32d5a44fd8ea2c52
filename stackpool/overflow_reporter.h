// Explains a stack overflow before the process dies of it.
//
//   uk::RunningStack Describe(void*) { return {stack, "parser"}; }
//   uk::OverflowReporter reporter(Describe, nullptr);
//
// prints, should code on this kernel thread run into the guard of `stack`,
//
//   ukthreads: stack overflow in thread "parser" (stack size 262144 bytes, 256 KiB)
//
// and the process ends by SIGSEGV. Any other fault goes to the handler that was there before.

#ifndef UK_STACKPOOL_OVERFLOW_REPORTER_H_
#define UK_STACKPOOL_OVERFLOW_REPORTER_H_

#include <csignal>
#include <cstddef>
#include <memory>

#include "uk/stackpool/stack.h"

namespace uk {

struct RunningStack {
  Stack stack;  // Empty when the kernel thread is on its own stack.
  const char* name = "";
};

// Covers the kernel thread that creates it, which must also destroy it, newest first. That thread
// gets an alternate signal stack if it has none. The SIGSEGV handler is in place while any reporter
// lives.
class OverflowReporter {
 public:
  // Called in the signal handler, on the faulting kernel thread.
  using Describe = RunningStack (*)(void* argument);

  OverflowReporter(Describe describe, void* argument);
  OverflowReporter(const OverflowReporter&) = delete;
  OverflowReporter& operator=(const OverflowReporter&) = delete;
  ~OverflowReporter();

 private:
  static void OnFault(int signal, siginfo_t* info, void* ucontext);

  Describe describe_;
  void* argument_;
  OverflowReporter* outer_;
  std::unique_ptr<std::byte[]> signal_stack_;
};

}  // namespace uk

#endif  // UK_STACKPOOL_OVERFLOW_REPORTER_H_
