// A descriptor of the runtime's own. A forked child does not keep it: by sharing a ring, an epoll
// set or an eventfd, the child could take the parent's wake-ups.
//
// The program may close it by mistake, as closefrom does, and get its number for another file. So
// its open file bears a mark, by which the runtime can tell before it does that file any harm.

#ifndef UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_
#define UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_

#include <atomic>
#include <chrono>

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
  // For one that a library must close. If the program has done so, `get` is -1 by then.
  void CloseWith(absl::FunctionRef<void()> close);

  // -1 unless it is open in this process.
  int get() const { return fd_; }

  // Ends the process if the program has closed or replaced it. That takes a system call, which the
  // second leaves out if it has just made one. Both are safe in a signal handler.
  void Check() const;
  void CheckNowAndThen() const;

  // The lowest number from `first` to `last` that is the runtime's, or -1. Safe in a signal
  // handler.
  static int FirstIn(unsigned first, unsigned last);

 private:
  [[gnu::constructor(101)]] static void HoldListAcrossForks();
  static void CloseAllInChild();

  int fd_ = -1;
  RuntimeFd* next_ = nullptr;
  mutable std::atomic<std::chrono::steady_clock::time_point> check_due_{};
};

inline bool IsRuntimeFd(int fd) { return RuntimeFd::FirstIn(fd, fd) >= 0; }

// Wakes a kernel thread that polls it.
class EventFd {
 public:
  absl::Status Open();
  int get() const { return fd_.get(); }
  void Check() const { fd_.Check(); }

  // Safe in a signal handler.
  void Signal() const;
  // Edge-triggered pollers need not call this: each Signal is a new edge.
  void Reset() const;

 private:
  RuntimeFd fd_;
};

}  // namespace uk::internal

#endif  // UK_REACTOR_INTERNAL_BACKENDS_RUNTIME_FD_H_
