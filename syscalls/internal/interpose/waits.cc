// The sleeps, and the waits for a child process and for a name.

#include <netdb.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "uk/sched/this_thread.h"
#include "uk/syscalls/address.h"
#include "uk/syscalls/internal/interpose/define.h"
#include "uk/syscalls/internal/interpose/timeouts.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/process.h"

namespace uk::internal::interpose {
namespace {

// Returns 0 or the error, and then sets `left` if there is one.
int SleepFor(absl::Duration duration, timespec* left) {
  const Deadline deadline = After(duration);
  const WaitStatus status = uk::Sleep(deadline);
  if (status == WaitStatus::kOk) return 0;
  if (left != nullptr) *left = absl::ToTimespec(std::min(duration, deadline.Remaining()));
  uk::Yield();  // A loop that sleeps until a flag is set must let others set it.
  return ToErrno(status);
}

unsigned SleepSeconds(unsigned seconds) {
  const StayPut stay_put;
  timespec left{};
  ToPosix(-SleepFor(absl::Seconds(seconds), &left));
  return static_cast<unsigned>(left.tv_sec);
}

bool FollowsRealTime(clockid_t clock) {
  return clock == CLOCK_MONOTONIC || clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME ||
         clock == CLOCK_TAI;
}

int SleepOnClock(clockid_t clock, int flags, const timespec& time, timespec* left) {
  const absl::Duration duration = absl::DurationFromTimespec(time);
  if ((flags & TIMER_ABSTIME) == 0) return SleepFor(duration, left);
  timespec now{};
  clock_gettime(clock, &now);
  return SleepFor(duration - absl::DurationFromTimespec(now), nullptr);
}

}  // namespace

UK_INTERPOSE(unsigned, sleep, (unsigned seconds)) {
  return MaySuspend() ? SleepSeconds(seconds) : next_sleep(seconds);
}
UK_REDIRECT(int, usleep, (useconds_t time), (time),
            ToPosix<int>(-SleepFor(absl::Microseconds(time), nullptr)))
UK_REDIRECT_IF(IsValid(time), int, nanosleep, (const timespec* time, timespec* left), (time, left),
               ToPosix<int>(-SleepOnClock(CLOCK_MONOTONIC, 0, *time, left)))
UK_REDIRECT_IF(IsValid(time) && FollowsRealTime(clock), int, clock_nanosleep,
               (clockid_t clock, int flags, const timespec* time, timespec* left),
               (clock, flags, time, left), SleepOnClock(clock, flags, *time, left))

UK_REDIRECT(pid_t, wait, (int* status), (status), uk::WaitPid(-1, status))
UK_REDIRECT(pid_t, waitpid, (pid_t pid, int* status, int options), (pid, status, options),
            uk::WaitPid(pid, status, options))

UK_REDIRECT(int, getaddrinfo,
            (const char* host, const char* service, const addrinfo* hints, addrinfo** result),
            (host, service, hints, result), uk::GetAddrInfo(host, service, hints, result))

}  // namespace uk::internal::interpose
