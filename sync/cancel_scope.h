// Cancels the waits in a block of code, from another thread or by one deadline for all of them.
//
//   uk::CancelScope scope(absl::Seconds(2));
//   Fetch(url);  // Its look-up, connect, sends and receives share the two seconds.
//
// Once a scope is cancelled or its deadline has passed, every sleep, I/O call, channel operation
// and condition, event, semaphore, barrier or wait group wait inside it fails at once, with
// kCancelled (ECANCELED) or kTimedOut (ETIMEDOUT). Nothing is unwound and no data is lost: a call
// that has already taken or sent something reports that. Locking a mutex, calling a Once and
// joining a thread are never cancelled, and neither is a write to a file, as uk/syscalls/io.h
// explains.
//
// Scopes nest, and work on user and kernel threads alike. A scope belongs to the thread that made
// it and does not reach threads which that one spawns; a ThreadGroup does.

#ifndef UK_SYNC_CANCEL_SCOPE_H_
#define UK_SYNC_CANCEL_SCOPE_H_

#include <atomic>

#include "uk/sync/deadline.h"
#include "uk/sync/wait_status.h"

namespace uk {
namespace internal {
class Parker;
}  // namespace internal

class CancelScope {
 public:
  struct Shielded {};

  [[nodiscard]] explicit CancelScope(Deadline deadline = Deadline::Never());

  // A scope that the cancellation and deadlines around it do not reach, for cleaning up:
  //
  //   uk::CancelScope cleanup(uk::CancelScope::Shielded{}, absl::Seconds(1));
  [[nodiscard]] explicit CancelScope(Shielded, Deadline deadline = Deadline::Never());

  CancelScope(const CancelScope&) = delete;
  CancelScope& operator=(const CancelScope&) = delete;
  ~CancelScope();

  // Any thread may call these while the scope lives.
  void Cancel();
  // Whether Cancel has been called on this very scope. A deadline does not count.
  bool cancelled() const;

 private:
  friend class internal::Parker;

  CancelScope(bool shielded, Deadline deadline);

  internal::Parker& parker_;
  CancelScope* const outer_;
  const Deadline outer_deadline_;
  const bool shielded_;
  std::atomic<bool> cancelled_{false};  // Written under the parker's lock.
};

// kCancelled or kTimedOut if the caller's waits would now fail that way, otherwise kOk. For long
// computations.
WaitStatus CheckCancelled();

}  // namespace uk

#endif  // UK_SYNC_CANCEL_SCOPE_H_
