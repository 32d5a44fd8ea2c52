// The runtime under a seccomp filter. docs/packaging.md lists the system calls that are named here.

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include <csignal>

#include "uk/reactor/testing/syscall_hook.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/signals.h"
#include "uk/syscalls/testing/child.h"
#include "uk/syscalls/testing/expectations.h"

namespace uk::test {
namespace {

struct Optional {
  const char* name;
  long number;
};

#define UK_CALL(name) \
  Optional { #name, SYS_##name }

constexpr Optional kOptional[] = {
    UK_CALL(io_uring_setup),    UK_CALL(io_uring_enter),    UK_CALL(io_uring_register),
    UK_CALL(epoll_create1),     UK_CALL(epoll_ctl),         {"epoll_pwait2", kEpollPwait2},
    {"cachestat", kCachestat},  UK_CALL(pidfd_open),        UK_CALL(openat2),
    UK_CALL(preadv2),           UK_CALL(pwritev2),          UK_CALL(vmsplice),
    UK_CALL(madvise),           UK_CALL(faccessat),         UK_CALL(prctl),
    UK_CALL(sched_getaffinity), UK_CALL(sched_setaffinity), UK_CALL(sched_yield),
};

// Calls in `numbers` get `action`, and the others `otherwise`.
void Confine(const std::vector<long>& numbers, std::uint32_t action, std::uint32_t otherwise) {
  std::vector<sock_filter> rules = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const long number : numbers) {
    rules.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<std::uint32_t>(number), 0, 1));
    rules.push_back(BPF_STMT(BPF_RET | BPF_K, action));
  }
  rules.push_back(BPF_STMT(BPF_RET | BPF_K, otherwise));
  const sock_fprog program{static_cast<unsigned short>(rules.size()), rules.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

void UseFiles() {
  const std::string text = Pattern(20'000);
  const Ends file = FileEnds("");
  const Ends again(Open(("/proc/self/fd/" + std::to_string(file.near)).c_str(), O_RDWR), -1);
  EXPECT_EQ(Pwrite(again.near, text.data(), text.size(), 0), std::ssize(text));
  EXPECT_EQ(Fsync(again.near), 0);
  std::string got(text.size(), '?');
  EXPECT_EQ(Read(again.near, got.data(), got.size()), std::ssize(text));
  EXPECT_TRUE(got == text);
  Ends ends = Owned(UnixEnds());
  EXPECT_EQ(ends.socket.SendFile(file.near, 0, text.size()), std::ssize(text));
  EXPECT_TRUE(Drain(ends.far) == text);
}

void UseEverything() {
  ExpectEveryCallToWork();
  UseFiles();

  auto [near, far] = Socket::Pair().value();
  JoinHandle<> echo = Spawn(Echoing(std::move(far))).value();
  for (int i = 0; i < 3; ++i) {
    ExpectEchoes(near, 1);
    Sleep(absl::Microseconds(200));
  }
  near.Close();

  SignalSet signals = SignalSet::Create({SIGUSR1}).value();
  Offload([] { raise(SIGUSR1); });
  EXPECT_EQ(signals.Wait(), SIGUSR1);
  const pid_t child = fork();
  if (child == 0) _exit(usleep(2000));
  EXPECT_EQ(StatusOf(child), 0);
}

void RunEverything(Reactor reactor) {
  for (const int net_vps : {0, 1}) {
    EXPECT_EQ(Run({.cpu_vps = 2, .reactor = reactor, .net_vps = net_vps}, UseEverything),
              absl::OkStatus());
  }
}

TEST(SandboxTest, EachOptionalCallCanBeDeniedWithAnyError) {
  for (const Optional& call : kOptional) {
    for (const unsigned error : {EPERM, ENOSYS, EACCES}) {
      const int status = StatusOfChild([&] {
        Confine({call.number}, SECCOMP_RET_ERRNO | error, SECCOMP_RET_ALLOW);
        RunEverything(call.number == kEpollPwait2 ? Reactor::kEpoll : Reactor::kAuto);
      });
      EXPECT_EQ(status, 0) << call.name << ": " << std::strerror(static_cast<int>(error));
    }
  }
}

TEST(SandboxTest, AllCanBeDeniedAtOnce) {
  std::vector<long> numbers;
  for (const Optional& call : kOptional) numbers.push_back(call.number);
  const int status = StatusOfChild([&] {
    Confine(numbers, SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
    RunEverything(Reactor::kAuto);
  });
  EXPECT_EQ(status, 0);
}

// All of these are in @system-service of systemd 252, and none is in its @resources or @privileged.
TEST(SandboxTest, NoCallIsMadeThatAServicesFilterKills) {
  const std::vector<long> allowed = {
      // The runtime, and libc on its behalf.
      SYS_accept4, SYS_bind, SYS_brk, SYS_clock_gettime, SYS_clock_nanosleep, SYS_clone, SYS_clone3,
      SYS_close, SYS_connect, SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_pwait, kEpollPwait2,
      SYS_eventfd2, SYS_exit, SYS_exit_group, SYS_faccessat, SYS_fcntl, SYS_fstat, SYS_fsync,
      SYS_futex, SYS_getpeername, SYS_getpgid, SYS_getpid, SYS_getrandom, SYS_getsockname,
      SYS_getsockopt, SYS_gettid, SYS_getuid, SYS_io_uring_enter, SYS_io_uring_register,
      SYS_io_uring_setup, SYS_ioctl, SYS_listen, SYS_lseek, SYS_madvise, SYS_mmap, SYS_mprotect,
      SYS_munmap, SYS_nanosleep, SYS_newfstatat, SYS_openat, SYS_openat2, SYS_pidfd_open, SYS_poll,
      SYS_ppoll, SYS_prctl, SYS_preadv, SYS_preadv2, SYS_prlimit64, SYS_pwritev, SYS_pwritev2,
      SYS_read, SYS_readv, SYS_recvfrom, SYS_recvmsg, SYS_restart_syscall, SYS_rseq,
      SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigtimedwait,
      SYS_rt_tgsigqueueinfo, SYS_sched_getaffinity, SYS_sched_yield, SYS_sendfile, SYS_sendmsg,
      SYS_sendto, SYS_set_robust_list, SYS_setsockopt, SYS_shutdown, SYS_sigaltstack, SYS_socket,
      SYS_socketpair, SYS_tgkill, SYS_vmsplice, SYS_wait4, SYS_write, SYS_writev,
      // The test.
      SYS_accept, SYS_mknodat, SYS_pipe2, SYS_pwrite64, SYS_unlink};
  for (const RuntimeShape& shape : FewRuntimeShapes()) {
    if (shape.dedicated) continue;
    const int status = StatusOfChild([&] {
      Confine(allowed, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
      RunEverything(shape.reactor);
    });
    EXPECT_EQ(status, 0) << shape;
  }
}

}  // namespace
}  // namespace uk::test
