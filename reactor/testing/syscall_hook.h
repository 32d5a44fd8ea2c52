// Lets a test watch, fail or change the system calls of reactor and syscalls.

#ifndef UK_REACTOR_TESTING_SYSCALL_HOOK_H_
#define UK_REACTOR_TESTING_SYSCALL_HOOK_H_

#include <sys/syscall.h>

#include <functional>

namespace uk::test {

inline constexpr long kEpollPwait2 = 441;
inline constexpr long kCachestat = 451;

struct SystemCall {
  // Returns the result, or minus the error.
  long Run() const;

  long number;
  long arguments[6];
};

// While it lives, every `syscall` of the program but futex is `replacement`, on whichever kernel
// thread makes it. It must outlive the runtimes that run meanwhile.
class SyscallHook {
 public:
  using Replacement = std::function<long(SystemCall)>;

  explicit SyscallHook(Replacement replacement);
  SyscallHook(const SyscallHook&) = delete;
  SyscallHook& operator=(const SyscallHook&) = delete;
  ~SyscallHook();

 private:
  const Replacement replacement_;
};

}  // namespace uk::test

#endif  // UK_REACTOR_TESTING_SYSCALL_HOOK_H_
