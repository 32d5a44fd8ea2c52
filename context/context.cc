#include "uk/context/context.h"

#include <cxxabi.h>
#include <unwind.h>

#include <new>
#include <optional>
#include <utility>

#include "context/internal/tools.h"
#include "uk/arch/internal/interface.h"

namespace uk {
namespace internal {
namespace {
ExceptionState decoy{.uncaught = 1};
}  // namespace

UK_DEFINE_THREAD_POINTER(ExceptionState, uk_context_exceptions, &decoy);
UK_DEFINE_THREAD_POINTER(int, uk_context_errno, nullptr);
}  // namespace internal

namespace {

#ifdef NDEBUG
constexpr bool kDebug = false;
#else
constexpr bool kDebug = true;
#endif

// The entry frames and the ABI's red zone alone take about this much.
constexpr std::size_t kLeastStack = 256;

// What a prepared context finds at the top of its stack.
struct Launch {
  Context* context;
  Context::Function function;
  void* argument;
};

// Not inlined, and not provably const, so that each call asks the current kernel thread.
[[gnu::noinline]] internal::ExceptionState& Exceptions() {
  asm volatile("" ::: "memory");
  return *reinterpret_cast<internal::ExceptionState*>(abi::__cxa_get_globals());
}

[[gnu::noinline]] void CheckSharedFloatControl() {
  thread_local std::optional<arch::FloatControl> first;
  const arch::FloatControl now = arch::FloatControl::Read();
  if (!first.has_value()) first = now;
  if (!first->SameModes(now)) {
    internal::Fatal(
        "a context changed the floating-point modes that it shares with others; it must opt in to "
        "its own first (OwnFloatControl)");
  }
}

struct Trace {
  std::span<void*> frames;
  std::size_t size = 0;
  int skip = 2;  // Collect and uk_arch_call_as.
};

_Unwind_Reason_Code AddFrame(_Unwind_Context* frame, void* argument) {
  Trace& trace = *static_cast<Trace*>(argument);
  if (trace.skip-- > 0) return _URC_NO_REASON;
  const _Unwind_Ptr address = _Unwind_GetIP(frame);
  if (address == 0 || trace.size == trace.frames.size()) return _URC_END_OF_STACK;
  trace.frames[trace.size++] = reinterpret_cast<void*>(address);  // NOLINT(*-int-to-ptr)
  return _URC_NO_REASON;
}

void Collect(void* trace) {
  _Unwind_Backtrace(AddFrame, trace);
  asm volatile("");  // No tail call: Trace counts on this frame.
}

}  // namespace

void Context::Prepare(std::span<std::byte> stack, Function function, void* argument) {
  if (stack.size() < kLeastStack) {
    internal::Fatal("a context needs at least %zu bytes of stack, and was given %zu", kLeastStack,
                    stack.size());
  }
  if (internal::ToolIsWatching()) [[unlikely]] {
    if (tools_ != nullptr) DetachTools();
    tools_ = internal::AnnounceStack(stack);
  }
  std::byte* top = stack.data() + stack.size() - sizeof(Launch);
  top -= reinterpret_cast<std::uintptr_t>(top) % alignof(Launch);
  auto* launch = new (top) Launch{this, function, argument};
  registers_ = arch::MakeEntryFrame(top, Enter, launch);
  errno_ = 0;
  own_float_control_ = false;
}

// This frame never returns, so ASan must not put red zones in it.
[[gnu::no_sanitize_address]] void Context::Enter(void* launch) {
  Context& self = *static_cast<Launch*>(launch)->context;
  if (self.tools_ != nullptr) internal::AfterSwitch(self.tools_);

  Context& next = static_cast<Launch*>(launch)->function(static_cast<Launch*>(launch)->argument);

  if (self.own_float_control_) self.shared_float_control_.Write();
  if (kDebug) CheckSharedFloatControl();
  SwapErrno(self, next);
  if (self.tools_ != nullptr) {
    self.tools_->ended = true;
    internal::BeforeSwitch(self.tools_, next.tools_);
  }
  arch::Switch(self.registers_, next.registers_);
  internal::Fatal("switched to a context that has ended");
}

void Context::SwitchWithState(Context& from, Context& to) {
  const int error = errno;
  const bool watched = internal::ToolIsWatching();
  internal::SetHostErrno(&errno);
  if (!kDebug && !watched) internal::SetHostExceptions(&Exceptions());

  const internal::ExceptionState exceptions = std::exchange(Exceptions(), {});
  arch::FloatControl float_control;
  if (from.own_float_control_) {
    float_control = arch::FloatControl::Read();
    from.shared_float_control_.Write();
  }
  if (kDebug) {
    CheckSharedFloatControl();
    if (to.registers_.rip == nullptr && &to != &from) {
      internal::Fatal("switched to an empty context");
    }
  }

  if (watched && from.tools_ == nullptr) from.tools_ = new internal::ToolState;
  from.errno_ = error;
  errno = to.errno_;
  if (watched && &to != &from) {
    internal::BeforeSwitch(from.tools_, to.tools_);
    arch::Switch(from.registers_, to.registers_);
    internal::AfterSwitch(from.tools_);
  } else {
    arch::Switch(from.registers_, to.registers_);
  }

  if (from.own_float_control_) {
    from.shared_float_control_ = arch::FloatControl::Read();
    float_control.Write();
    internal::SetHostExceptions(&internal::decoy);
  }
  Exceptions() = exceptions;
  errno = error;  // A tool's hooks may have changed it.
}

void Context::OwnFloatControl() {
  if (own_float_control_) return;
  own_float_control_ = true;
  shared_float_control_ = arch::FloatControl::Read();
  internal::SetHostExceptions(&internal::decoy);
}

std::size_t Context::Backtrace(std::span<void*> frames) const {
  if (registers_.rip == nullptr || registers_.rip == reinterpret_cast<void*>(&uk_arch_entry)) {
    return 0;
  }
  Trace trace{.frames = frames};
  uk_arch_call_as(&registers_, Collect, &trace);
  return trace.size;
}

void Context::DetachTools() {
  internal::RetireStack(*tools_);
  delete std::exchange(tools_, nullptr);
}

}  // namespace uk
