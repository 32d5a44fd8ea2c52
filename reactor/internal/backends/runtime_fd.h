// A descriptor of the runtime's own. A forked child does not keep it: by sharing a ring, an epoll
// set or an eventfd, the child could take the parent's wake-ups.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_
#define UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace uk::internal {

class RuntimeFd {
 public:
  RuntimeFd() = default;
  RuntimeFd(const RuntimeFd&) = delete;
  RuntimeFd& operator=(const RuntimeFd&) = delete;
  ~RuntimeFd() { Close(); }

  // `open` returns the descriptor or minus the error, which `call` then names. No fork comes
  // between it and the bookkeeping.
  absl::Status Open(const char* call, absl::FunctionRef<long()> open);

  void Close();
  // For one that a library must close.
  void CloseWith(absl::FunctionRef<void()> close);

  // -1 unless it is open in this process.
  int get() const { return fd_; }

 private:
  static void CloseAllInChild();

  int fd_ = -1;
  RuntimeFd* next_ = nullptr;
};

// Wakes a kernel thread that polls it.
class EventFd {
 public:
  absl::Status Open();
  int get() const { return fd_.get(); }

  // Safe in a signal handler.
  void Signal() const;
  // Edge-triggered pollers need not call this: each Signal is a new edge.
  void Reset() const;

 private:
  RuntimeFd fd_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_
