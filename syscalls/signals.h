// Process signals, as something that a thread waits for.
//
//   absl::StatusOr<uk::SignalSet> stop = uk::SignalSet::Create({SIGTERM, SIGINT});
//   if (!stop.ok()) return stop.status();
//   const int signal = stop->Wait();
//
// While a set lives, its signals have no other effect; afterwards they get their earlier actions
// back. Each set that names a signal receives it. It works through a handler and blocks nothing, so
// it can be made at any time, and child processes are not affected. A signal that every kernel
// thread blocks does not arrive.
//
// To signal one user thread, see ThreadRef::Signal.

#ifndef UK_SYSCALLS_SIGNALS_H_
#define UK_SYSCALLS_SIGNALS_H_

#include <csignal>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/context/thread_errno.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/version.h"

namespace uk {

class SignalSet {
 public:
  // InvalidArgument for an empty list, and for a signal that cannot be caught or reports a fault.
  // At most 64 sets can exist at once.
  static absl::StatusOr<SignalSet> Create(const std::vector<int>& signals);

  // Collects the lowest signal that has arrived since Create and is not collected yet; repeats
  // count as one. Returns -1 and sets errno as in io.h. Several threads may wait, and one gets it.
  // The set must outlive the waits. In a forked child it gives EBADF.
  int Wait(Deadline deadline = {});

 private:
  struct Inbox;
  struct Unsubscribe {
    void operator()(Inbox* inbox) const;
  };

  explicit SignalSet(Inbox* inbox) : inbox_(inbox) {}

  std::unique_ptr<Inbox, Unsubscribe> inbox_;
};

}  // namespace uk

#endif  // UK_SYSCALLS_SIGNALS_H_
