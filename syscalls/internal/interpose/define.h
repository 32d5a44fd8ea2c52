// How a libc function is replaced.
//
// A definition in the program comes before libc's for every shared library too: the linker exports
// it unasked, because libc has a symbol of the same name. Each is declared under a name of our own
// with an assembler label, so libc's headers and their _FORTIFY_SOURCE forms do not get in the way.

#ifndef UK_SYSCALLS_INTERNAL_INTERPOSE_DEFINE_H_
#define UK_SYSCALLS_INTERNAL_INTERPOSE_DEFINE_H_

#include <dlfcn.h>

#include <atomic>

#include "uk/arch/internal/interface.h"
#include "uk/context/thread_errno.h"
#include "uk/syscalls/internal/interpose/caller.h"

namespace uk::internal::interpose {

// The definition that the program would have had without ours.
template <typename Function>
class Next {
 public:
  // A sanitizer's `interceptor` is in the program itself, where dlsym would pass over it.
  constexpr Next(const char* name, Function* interceptor) : name_(name), found_(interceptor) {}

  // Null if this libc lacks it.
  Function* Find() {
    Function* function = found_.load(std::memory_order_relaxed);
    if (function == nullptr) [[unlikely]] {
      const int saved_errno = errno;
      function = reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name_));
      errno = saved_errno;
      found_.store(function, std::memory_order_relaxed);
    }
    return function;
  }

  Function* Get() {
    Function* const function = Find();
    if (function == nullptr) Fatal("interposition needs a shared libc, and found no %s", name_);
    return function;
  }

  template <typename... Arguments>
  auto operator()(Arguments... arguments) {
    return Get()(arguments...);
  }

 private:
  const char* const name_;
  std::atomic<Function*> found_;
};

// Makes a call that may suspend. Like libc, it leaves errno alone if that succeeds, even in part.
template <typename Call>
auto Suspending(Call call) {
  const StayPut stay_put;
  const int saved_errno = errno;
  const auto result = call();
  if (result >= 0) errno = saved_errno;
  return result;
}

}  // namespace uk::internal::interpose

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and lists.

// Defines `next_##name`. dlsym is not safe in a signal handler, so it is looked up at start-up, or
// at its first use if a library's constructor comes earlier still.
#define UK_DEFINE_NEXT(Result, name, parameters)                                     \
  extern "C" [[gnu::weak]] Result __interceptor_##name parameters;                   \
  static constinit Next<Result parameters> next_##name(#name, __interceptor_##name); \
  [[gnu::constructor(101)]] static void find_next_##name() { next_##name.Find(); }

// The body follows each of these two.
#define UK_REPLACE(Result, name, parameters)                                                \
  [[gnu::used, gnu::visibility("default")]] Result interposed_##name parameters asm(#name); \
  Result interposed_##name parameters

#define UK_INTERPOSE(Result, name, parameters) \
  UK_DEFINE_NEXT(Result, name, parameters)     \
  UK_REPLACE(Result, name, parameters)

// Evaluates `call` if the caller may be suspended and `condition` holds. Otherwise it is libc's.
#define UK_REDIRECT_IF(condition, Result, name, parameters, arguments, call) \
  UK_INTERPOSE(Result, name, parameters) {                                   \
    if (!MaySuspend() || !(condition)) return next_##name arguments;         \
    return Suspending([&] { return call; });                                 \
  }

#define UK_REDIRECT(...) UK_REDIRECT_IF(true, __VA_ARGS__)

// NOLINTEND(bugprone-macro-parentheses)

#endif  // UK_SYSCALLS_INTERNAL_INTERPOSE_DEFINE_H_
