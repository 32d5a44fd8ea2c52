// An execution context that can be suspended and resumed, on any stack and any kernel thread.
//
//   uk::Context caller, callee;
//   uk::Context& Count(void*) {
//     for (int i = 0; i < 3; ++i) uk::Context::Switch(callee, caller);
//     return caller;
//   }
//
//   callee.Prepare(stack, Count, nullptr);
//   for (int i = 0; i < 4; ++i) uk::Context::Switch(caller, callee);
//
// Each context has its own errno and its own C++ exception state, so it may be suspended inside a
// catch block or during unwinding. ASan, TSan and valgrind are told of every switch.

#ifndef UK_CONTEXT_CONTEXT_H_
#define UK_CONTEXT_CONTEXT_H_

#include <cstddef>
#include <cstdint>
#include <span>

#include "uk/arch/cpu.h"
#include "uk/arch/switch.h"
#include "uk/context/internal/host.h"
#include "uk/context/thread_errno.h"

namespace uk {

class Context {
 public:
  // A context's body. It returns the context to resume once it has ended, and must not throw.
  using Function = Context& (*)(void* argument);

  // An empty context. Prepare it, or switch away from it to make it stand for the caller.
  constexpr Context() = default;
  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;

  // The objects on the stack of a context that has not ended are not destroyed.
  ~Context() {
    if (tools_ != nullptr) DetachTools();
  }

  // Makes the next switch to this context call `function(argument)` on `stack`, which must stay
  // valid until the function has returned. A context that has ended may be prepared again.
  // Nothing here guards the stack; a uk::StackPool hands out guarded ones.
  void Prepare(std::span<std::byte> stack, Function function, void* argument);

  // Suspends the running code into `from` and resumes `to`, which must be prepared or suspended.
  [[gnu::always_inline]] static void Switch(Context& from, Context& to) {
    if (HasState()) [[unlikely]] {
      SwitchWithState(from, to);
      return;
    }
    SwapErrno(from, to);
    arch::Switch(from.registers_, to.registers_);
  }

  // Gives this context, which must be the running one, its own floating-point modes (rounding,
  // exception masks) from now on. Call it before changing them. Other contexts share their kernel
  // thread's modes, as saving them would triple the cost of a switch; a debug build ends the
  // process if one of those switches away with the modes changed.
  void OwnFloatControl();

  // Writes the return addresses of this context, which must stay suspended meanwhile, innermost
  // first. Returns how many it wrote. It needs unwind tables, not frame pointers.
  std::size_t Backtrace(std::span<void*> frames) const;

 private:
  friend struct internal::BareSwitch;

  // Whether leaving the running context takes more than its registers and errno.
  [[gnu::always_inline]] static bool HasState() {
    const internal::ExceptionState& exceptions = *internal::HostExceptions();
    return (reinterpret_cast<std::uintptr_t>(exceptions.caught) | exceptions.uncaught) != 0;
  }

  // Doing both halves before the switch takes one look-up, and leaves nothing to spill.
  [[gnu::always_inline]] static void SwapErrno(Context& from, const Context& to) {
    int& error = *internal::HostErrno();
    from.errno_ = error;
    error = to.errno_;
  }

  static void Enter(void* launch);
  static void SwitchWithState(Context& from, Context& to);
  void DetachTools();

  arch::Registers registers_;
  int errno_ = 0;  // While it is suspended.
  bool own_float_control_ = false;
  arch::FloatControl shared_float_control_;  // What to put back for the others.
  internal::ToolState* tools_ = nullptr;     // Null unless a sanitizer or valgrind is watching.
};

// For a caller that does the usual case of Context::Switch itself.
struct internal::BareSwitch {
  [[gnu::always_inline]] static bool Suffices() { return !Context::HasState(); }
  [[gnu::always_inline]] static void SwapErrno(Context& from, const Context& to) {
    Context::SwapErrno(from, to);
  }
  static arch::Registers& RegistersOf(Context& context) { return context.registers_; }
};

}  // namespace uk

#endif  // UK_CONTEXT_CONTEXT_H_
