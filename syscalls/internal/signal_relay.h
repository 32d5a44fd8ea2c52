// The signals that a write raises, SIGPIPE and SIGXFSZ. The kernel sends them to the kernel thread
// that makes the system call, whose mask need not be the caller's.

#ifndef UK_SYSCALLS_INTERNAL_SIGNAL_RELAY_H_
#define UK_SYSCALLS_INTERNAL_SIGNAL_RELAY_H_

#include "absl/functional/function_ref.h"

namespace uk::internal {

// Takes such a signal from the kernel thread that writes to the one that asked it to.
class SignalRelay {
 public:
  // On the first. Returns the result of `write`.
  long Catch(absl::FunctionRef<long()> write);
  // On the second, afterwards.
  void Raise() const;

 private:
  long signal_ = 0;
};

// For a `send` that has no MSG_NOSIGNAL.
long WithoutSigpipe(absl::FunctionRef<long()> send);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_SIGNAL_RELAY_H_
