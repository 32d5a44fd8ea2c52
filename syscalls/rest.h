// Rests that end when a descriptor is ready, so that an idle connection needs no stack. Read
// uk/sched/rest.h first.
//
//   auto echo = [socket = std::move(socket)](uk::WaitStatus woken) mutable -> uk::Turn<> {
//     if (woken != uk::WaitStatus::kOk) return uk::kDone;  // A minute of silence, or cancelled.
//     char buffer[4096];
//     const ssize_t size = socket.Recv(buffer, uk::Deadline::Past());
//     if (size == 0 || (size < 0 && errno != ETIMEDOUT)) return uk::kDone;
//     if (size > 0 && socket.Send({buffer, std::size_t(size)}, absl::Minutes(1)) != size) {
//       return uk::kDone;  // The peer has gone, or has stopped reading.
//     }
//     return uk::RestUntilReadable(socket, absl::Minutes(1));
//   };
//   return uk::SpawnDetached(std::move(echo)).status();
//
// The next turn gets kOk when poll(2) would report the descriptor, which includes the end of the
// stream and errors; kTimedOut when `deadline` has passed first; and kClosed if the descriptor is
// not open, or Close is called on it. As with poll(2), a call may still find nothing to do, as on
// the first turn. Deadline::Past() makes that call a try, which fails with ETIMEDOUT.
//
// An interposed dup2 over the descriptor ends the rest with kOk.
//
// If the kernel refuses to watch one more descriptor, the thread keeps its stack while it waits.
// Under uk::Simulate, the descriptor is asked at every step.

#ifndef UK_SYSCALLS_REST_H_
#define UK_SYSCALLS_REST_H_

#include "uk/sched/rest.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/socket.h"

namespace uk {

Rest RestUntilReadable(const Socket& socket, Deadline deadline = {});
Rest RestUntilWritable(const Socket& socket, Deadline deadline = {});

// Until a connection is waiting to be accepted.
Rest RestUntilReadable(const Listener& listener, Deadline deadline = {});

// For a descriptor of any kind. Close it with uk::Close, or the rest goes on.
Rest RestUntilReadable(int fd, Deadline deadline = {});
Rest RestUntilWritable(int fd, Deadline deadline = {});

}  // namespace uk

#endif  // UK_SYSCALLS_REST_H_
