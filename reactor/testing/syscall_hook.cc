#include "uk/reactor/testing/syscall_hook.h"

#include <atomic>
#include <cerrno>
#include <utility>

extern "C" long __real_syscall(long number, ...);

namespace uk::test {
namespace {

std::atomic<const SyscallHook::Replacement*> installed{nullptr};

}  // namespace

long SystemCall::Run() const {
  const auto& [a, b, c, d, e, f] = arguments;
  const long result = __real_syscall(number, a, b, c, d, e, f);
  return result == -1 ? -errno : result;
}

SyscallHook::SyscallHook(Replacement replacement) : replacement_(std::move(replacement)) {
  installed.store(&replacement_);
}

SyscallHook::~SyscallHook() { installed.store(nullptr); }

extern "C" long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f) {
  const SyscallHook::Replacement* const replacement = installed.load();
  if (replacement == nullptr || number == SYS_futex) {
    return __real_syscall(number, a, b, c, d, e, f);
  }
  const int saved = errno;
  const long result = (*replacement)({number, {a, b, c, d, e, f}});
  errno = result < 0 ? static_cast<int>(-result) : saved;
  return result < 0 ? -1 : result;
}

}  // namespace uk::test
