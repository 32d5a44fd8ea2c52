#include <dlfcn.h>
#include <unistd.h>

#include <sstream>
#include <string>

#include "check.h"
#include "uk/reactor/runtime.h"

static void CheckReplaces(const char* names, const char* library = "libc.so.6") {
  void* const original = dlopen(library, RTLD_NOW | RTLD_NOLOAD);
  CHECK(original != nullptr);
  std::istringstream list(names);
  for (std::string name; list >> name;) {
    if (dlsym(RTLD_DEFAULT, name.c_str()) == dlsym(original, name.c_str())) {
      released::Fail(__FILE__, __LINE__, name.c_str());
    }
  }
}

TEST(ReplacesTheCallsThatWaitOrEndAWait) {
  CheckReplaces(R"(
      read write readv writev pread pread64 pwrite pwrite64 preadv preadv64 pwritev pwritev64
      preadv2 preadv64v2 pwritev2 pwritev64v2 sendfile sendfile64
      accept accept4 connect recv recvfrom recvmsg send sendto sendmsg getaddrinfo
      poll ppoll select pselect epoll_wait epoll_pwait
      open open64 openat openat64 creat creat64 fsync fdatasync flock fcntl fcntl64
      sleep usleep nanosleep clock_nanosleep wait waitpid close dup2 dup3
      __open_2 __open64_2 __openat_2 __openat64_2 __poll_chk __ppoll_chk
      __pread_chk __pread64_chk __read_chk __recv_chk __recvfrom_chk)");
}

TEST(ReplacesTheCallsThatItOnlyWatches) {
  CheckReplaces(R"(
      dup ioctl setsockopt socket socketpair sigaction signal fork vfork
      pthread_mutex_lock pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_spin_lock
      mtx_lock flockfile pthread_once call_once sysv_signal __sysv_signal
      pthread_mutex_trylock pthread_mutex_timedlock pthread_mutex_clocklock pthread_mutex_unlock
      pthread_rwlock_tryrdlock pthread_rwlock_timedrdlock pthread_rwlock_clockrdlock
      pthread_rwlock_trywrlock pthread_rwlock_timedwrlock pthread_rwlock_clockwrlock
      pthread_rwlock_unlock pthread_spin_trylock pthread_spin_unlock
      mtx_trylock mtx_timedlock mtx_unlock ftrylockfile funlockfile)");
  CheckReplaces("__cxa_guard_acquire __cxa_guard_release __cxa_guard_abort", "libstdc++.so.6");
}

TEST(LibcsCallsSuspendOnlyTheirThread) {
  const auto main = [] {
    int ends[2];
    CHECK(pipe(ends) == 0);
    const auto writer = uk::Spawn([&] { CHECK(write(ends[1], "a", 1) == 1); });
    char byte = 0;
    CHECK(read(ends[0], &byte, 1) == 1 && byte == 'a');
    uk::CurrentThread().Cancel();
    CHECK(read(ends[0], &byte, 1) == -1 && errno == ECANCELED);
  };
  CHECK(uk::Run({.cpu_vps = 1}, main).ok());
}
