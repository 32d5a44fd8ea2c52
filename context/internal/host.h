// The state that libc and the C++ library keep per kernel thread, and a context needs for itself.

#ifndef UK_CONTEXT_INTERNAL_HOST_H_
#define UK_CONTEXT_INTERNAL_HOST_H_

#include "uk/arch/internal/interface.h"

namespace uk::internal {

struct BareSwitch;
struct ToolState;

// The layout of __cxa_eh_globals in the Itanium C++ ABI. It is empty at every switch: a context
// that has exceptions in flight takes them along on its own stack.
struct ExceptionState {
  void* caught = nullptr;
  unsigned uncaught = 0;
};

// Points to a non-empty decoy until the kernel thread's first switch, while a context has its own
// floating-point modes, and for good when a debug build or a tool must see every switch. One test
// thus sends all the rare cases out of line.
UK_DECLARE_THREAD_POINTER(ExceptionState, uk_context_exceptions, HostExceptions)
UK_DECLARE_THREAD_POINTER(int, uk_context_errno, HostErrno)

}  // namespace uk::internal

#endif  // UK_CONTEXT_INTERNAL_HOST_H_
