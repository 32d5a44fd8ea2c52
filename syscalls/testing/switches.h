// For the tests of interposition: whether a call of libc lets another user thread run.

#ifndef UK_SYSCALLS_TESTING_SWITCHES_H_
#define UK_SYSCALLS_TESTING_SWITCHES_H_

#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <functional>

#include "uk/reactor/runtime.h"
#include "uk/sched/thread.h"

namespace uk::test {

using Body = std::function<void()>;

// A stream socket's ends, as plain blocking descriptors.
struct Pair {
  Pair() { EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, fds), 0); }
  ~Pair() {
    for (const int fd : fds) close(fd);
  }

  int fds[2] = {};
};

inline void OnOneCpuVp(const Body& body) { EXPECT_EQ(Run({.cpu_vps = 1}, body), absl::OkStatus()); }

// Whether another thread of this cpu_vp gets a turn during `body`.
inline bool Switches(const Body& body) {
  bool ran = false;
  const auto other = Spawn({.cpu_vp = CurrentCpuVp()}, [&] { ran = true; });
  body();
  return ran;
}

inline void Nap() { EXPECT_EQ(usleep(10), 0); }

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_SWITCHES_H_
