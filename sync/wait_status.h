// How a wait ended. One that did not end with kOk has taken and changed nothing.

#ifndef UK_SYNC_WAIT_STATUS_H_
#define UK_SYNC_WAIT_STATUS_H_

#include <cerrno>
#include <cstdint>

#include "uk/arch/platform.h"
#include "uk/sync/version.h"

namespace uk {

enum class WaitStatus : std::uint8_t {
  kOk,
  kTimedOut,     // The call's deadline passed, or that of an enclosing CancelScope.
  kCancelled,    // The thread, or an enclosing CancelScope, was cancelled.
  kInterrupted,  // Another thread sent this one a signal.
  kClosed,       // The channel or descriptor was closed.
};

// What the POSIX-shaped calls put in errno for `status`; 0 for kOk.
constexpr int ToErrno(WaitStatus status) {
  constexpr int kErrors[] = {0, ETIMEDOUT, ECANCELED, EINTR, EBADF};
  return kErrors[static_cast<int>(status)];
}

constexpr const char* ToString(WaitStatus status) {
  constexpr const char* kNames[] = {"ok", "timed out", "cancelled", "interrupted", "closed"};
  return kNames[static_cast<int>(status)];
}

}  // namespace uk

#endif  // UK_SYNC_WAIT_STATUS_H_
