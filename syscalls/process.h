// Waiting for a child process, so that only the calling user thread waits.
//
//   int status = 0;
//   if (uk::WaitPid(child, &status, 0, absl::Seconds(5)) < 0 && errno == ETIMEDOUT) {
//     kill(child, SIGKILL);
//     uk::WaitPid(child, &status);
//   }

#ifndef UK_SYSCALLS_PROCESS_H_
#define UK_SYSCALLS_PROCESS_H_

#include <sys/types.h>
#include <sys/wait.h>

#include "uk/context/thread_errno.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/version.h"

namespace uk {

// waitpid, with the added errors of io.h. A wait that is cut short has collected no child. The
// action for SIGCHLD is left alone.
//
// The end of one named child wakes the caller at once, through a pidfd. For a `pid` below 1, for
// WUNTRACED and WCONTINUED, and where the kernel gives no pidfd, it asks at intervals that grow to
// 20 ms. A caller that traces the child must pass WUNTRACED to see its stops.
pid_t WaitPid(pid_t pid, int* status, int options = 0, Deadline deadline = {});

}  // namespace uk

#endif  // UK_SYSCALLS_PROCESS_H_
