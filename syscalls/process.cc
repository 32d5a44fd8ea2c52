// The kernel's wait4 says what has happened to the children; the rest only says when to ask again.
//
// Only a pidfd gives an event that can be waited for without side effects, and only for one child's
// end. A SIGCHLD handler would interrupt the calls of kernel threads and displace the program's own
// action, and a kernel thread that blocks in waitid could not be cancelled without a signal.

#include "uk/syscalls/process.h"

#include <algorithm>
#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/call.h"
#include "uk/syscalls/internal/intervals.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk {
namespace {

using internal::Sys;

// Returns once `pid` has ended, or at `deadline`, or at once if there is no pidfd to be had. The
// result is 0 or minus the error.
int AwaitEnd(pid_t pid, Deadline deadline) {
  internal::RuntimeFd child;
  if (!child.Open("pidfd_open", [pid] { return Sys(SYS_pidfd_open, pid, 0); }).ok()) return 0;
  pollfd item{.fd = child.get(), .events = POLLIN};
  const int saved_errno = errno;
  int ready = 0;
  // epoll says nothing if the program closes the pidfd by mistake, so it looks ever more rarely.
  for (absl::Duration spell = absl::Seconds(1); ready == 0 && !deadline.HasPassed(); spell *= 2) {
    child.Check();
    ready = Poll(&item, 1, std::min<Deadline>(deadline, spell));
  }
  const int error = ready < 0 ? errno : 0;
  errno = saved_errno;
  return -error;
}

long AwaitChild(pid_t pid, int* status, int options, Deadline deadline) {
  if (deadline.is_never() && internal::MayBlockInKernel()) {
    return Sys(SYS_wait4, pid, status, options, nullptr);
  }
  // Once only: a child that a debugger has yet to release keeps its pidfd ready.
  bool try_pidfd = pid > 0 && (options & (WUNTRACED | WCONTINUED)) == 0;
  for (internal::Intervals intervals;;) {
    if (const int error = internal::BeginStep(); error != 0) return error;
    const long result = Sys(SYS_wait4, pid, status, options | WNOHANG, nullptr);
    if (result != 0 || (options & WNOHANG) != 0) return result;
    if (deadline.HasPassed()) return -ETIMEDOUT;
    const int error = std::exchange(try_pidfd, false) ? AwaitEnd(pid, deadline)
                                                      : intervals.Pause("waitpid", deadline);
    if (error != 0) return error;
  }
}

}  // namespace

pid_t WaitPid(pid_t pid, int* status, int options, Deadline deadline) {
  return internal::ToPosix<pid_t>(AwaitChild(pid, status, options, deadline));
}

}  // namespace uk
