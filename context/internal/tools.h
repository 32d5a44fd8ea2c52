// Tells ASan, TSan and valgrind about stacks and switches. Only context.cc includes this, so the
// public header is the same whichever sanitizer its user turns on.

#ifndef UK_CONTEXT_INTERNAL_TOOLS_H_
#define UK_CONTEXT_INTERNAL_TOOLS_H_

#include <cstddef>
#include <span>

#if defined(__SANITIZE_ADDRESS__)
#define UK_ASAN 1
#elif defined(__SANITIZE_THREAD__)
#define UK_TSAN 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define UK_ASAN 1
#elif __has_feature(thread_sanitizer)
#define UK_TSAN 1
#endif
#endif

#ifdef UK_ASAN
#include <sanitizer/asan_interface.h>
#endif
#ifdef UK_TSAN
#include <sanitizer/tsan_interface.h>
#endif
#if __has_include(<valgrind/memcheck.h>)
#define UK_VALGRIND 1
#include <valgrind/memcheck.h>
#endif

namespace uk::internal {

struct ToolState {
  bool prepared = false;  // False for a context that stands for a kernel thread's own stack.
  bool ended = false;
  const void* stack = nullptr;
  std::size_t stack_size = 0;
  void* fake_stack = nullptr;
  void* fiber = nullptr;
  unsigned valgrind_stack = 0;
  ToolState* resumed_by = nullptr;
};

inline bool ToolIsWatching() {
#if defined(UK_ASAN) || defined(UK_TSAN)
  return true;
#elif defined(UK_VALGRIND)
  static const bool running = RUNNING_ON_VALGRIND != 0;
  return running;
#else
  return false;
#endif
}

inline ToolState* AnnounceStack(std::span<std::byte> stack) {
  auto* state = new ToolState{.prepared = true, .stack = stack.data(), .stack_size = stack.size()};
#ifdef UK_TSAN
  state->fiber = __tsan_create_fiber(0);
#endif
#ifdef UK_VALGRIND
  state->valgrind_stack = VALGRIND_STACK_REGISTER(stack.data(), stack.data() + stack.size());
  VALGRIND_MAKE_MEM_UNDEFINED(stack.data(), stack.size());
#endif
  return state;
}

// Lets the stack's memory be used for anything again.
inline void RetireStack(ToolState& state) {
  if (!state.prepared) return;
  state.prepared = false;
#ifdef UK_ASAN
  // Frames that never returned leave their red zones behind.
  if (!state.ended) ASAN_UNPOISON_MEMORY_REGION(state.stack, state.stack_size);
#endif
#ifdef UK_TSAN
  __tsan_destroy_fiber(state.fiber);
#endif
#ifdef UK_VALGRIND
  VALGRIND_STACK_DEREGISTER(state.valgrind_stack);
  VALGRIND_MAKE_MEM_UNDEFINED(state.stack, state.stack_size);
#endif
}

// Must be inlined into the function that switches: TSan keeps a call stack per fiber.
[[gnu::always_inline]] inline void BeforeSwitch(ToolState* from, ToolState* to) {
  to->resumed_by = from;
#ifdef UK_ASAN
  __sanitizer_start_switch_fiber(from->ended ? nullptr : &from->fake_stack, to->stack,
                                 to->stack_size);
#endif
#ifdef UK_TSAN
  from->fiber = __tsan_get_current_fiber();
  __tsan_switch_to_fiber(to->fiber, 0);
#endif
}

[[gnu::always_inline]] inline void AfterSwitch(ToolState* self) {
#ifdef UK_ASAN
  __sanitizer_finish_switch_fiber(self->fake_stack, &self->resumed_by->stack,
                                  &self->resumed_by->stack_size);
#endif
  if (self->resumed_by->ended) RetireStack(*self->resumed_by);
}

}  // namespace uk::internal

#endif  // UK_CONTEXT_INTERNAL_TOOLS_H_
