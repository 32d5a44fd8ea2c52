// Tells which of the signals that a write raises have come to the caller's own kernel thread.

#ifndef UK_SYSCALLS_TESTING_BLOCKED_SIGNALS_H_
#define UK_SYSCALLS_TESTING_BLOCKED_SIGNALS_H_

#include <pthread.h>
#include <sys/resource.h>

#include <csignal>
#include <ctime>
#include <initializer_list>

namespace uk::test {

// Blocks SIGPIPE and SIGXFSZ on this kernel thread, and on those that it starts, while it lives. On
// any other they end the process.
class BlockedSignals {
 public:
  BlockedSignals() {
    const sigset_t signals = Signals();
    pthread_sigmask(SIG_BLOCK, &signals, &before_);
  }
  BlockedSignals(const BlockedSignals&) = delete;
  BlockedSignals& operator=(const BlockedSignals&) = delete;
  ~BlockedSignals() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

  // One that is pending for the caller, or 0.
  static int Take() {
    const sigset_t signals = Signals();
    const timespec no_wait{};
    const int signal = sigtimedwait(&signals, nullptr, &no_wait);
    return signal > 0 ? signal : 0;
  }

 private:
  static sigset_t Signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int signal : {SIGPIPE, SIGXFSZ}) sigaddset(&signals, signal);
    return signals;
  }

  sigset_t before_{};
};

// While it lives, a write at kBytes or beyond raises SIGXFSZ.
class FileSizeLimit {
 public:
  static constexpr off_t kBytes = off_t{64} << 20;

  FileSizeLimit() {
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit lower{kBytes, before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &lower);
  }
  FileSizeLimit(const FileSizeLimit&) = delete;
  FileSizeLimit& operator=(const FileSizeLimit&) = delete;
  ~FileSizeLimit() { setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_{};
};

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_BLOCKED_SIGNALS_H_
