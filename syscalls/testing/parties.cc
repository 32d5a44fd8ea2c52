#include "uk/syscalls/testing/parties.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <string>

#include "uk/reactor/runtime.h"

namespace uk::test {
namespace {

absl::Duration Reading(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return absl::DurationFromTimespec(now);
}

}  // namespace

std::ostream& operator<<(std::ostream& out, Where where) {
  constexpr const char* kNames[] = {"neighbour", "other_cpu_vp", "migrant", "kernel_thread"};
  return out << kNames[static_cast<int>(where)];
}

void OnTwoCpuVps(const std::function<void()>& body) {
  EXPECT_EQ(Run({.cpu_vps = 2}, body), absl::OkStatus());
}

Party::Party(Where where, std::function<void()> body) {
  std::atomic<pid_t> begun{0};
  auto run = [this, &begun, body = std::move(body)] {
    begun = gettid();
    body();
    ended_ = true;
  };
  if (where == Where::kKernelThread) {
    kernel_thread_ = std::thread(run);
    while (begun == 0 || !(ended() || WaitsOnFutex(begun))) Sleep(absl::Microseconds(50));
    return;
  }
  const int cpu_vp = where == Where::kNeighbour ? 0 : 1;
  user_thread_ = Spawn({.cpu_vp = cpu_vp, .migrate = where == Where::kMigrant}, run).value();
  // This runs there only once the other has switched away.
  Spawn({.cpu_vp = cpu_vp}, [&] {
    while (begun == 0) Yield();
  })->Join();
}

void Party::Join() {
  if (user_thread_.joinable()) user_thread_.Join();
  if (kernel_thread_.joinable()) kernel_thread_.join();
}

bool WaitsOnFutex(pid_t kernel_thread) {
  const std::string path = "/proc/self/task/" + std::to_string(kernel_thread) + "/syscall";
  char text[16] = {};
  // Past the interposer, so that the caller does not switch.
  const long file = syscall(SYS_openat, AT_FDCWD, path.c_str(), O_RDONLY | O_CLOEXEC);
  syscall(SYS_read, file, text, sizeof text - 1);
  syscall(SYS_close, file);
  return std::atoi(text) == SYS_futex;
}

bool InChild(const std::function<bool()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(30);
    _exit(body() ? 0 : 1);
  }
  int status = -1;
  waitpid(child, &status, 0);
  return status == 0;
}

timespec FromNow(absl::Duration duration, clockid_t clock) {
  return absl::ToTimespec(Reading(clock) + duration);
}

bool HasPassed(const timespec& time, clockid_t clock) {
  return Reading(clock) >= absl::DurationFromTimespec(time);
}

}  // namespace uk::test
