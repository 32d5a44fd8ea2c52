// A socket whose close takes as long as the test likes.

#ifndef UK_SYSCALLS_TESTING_LINGERING_H_
#define UK_SYSCALLS_TESTING_LINGERING_H_

#include <fcntl.h>
#include <gtest/gtest.h>

#include <atomic>
#include <functional>
#include <utility>

#include "uk/reactor/testing/user_threads.h"
#include "uk/sched/offload.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test {

// Closing `near` lingers until `far` has been closed.
inline Ends LingeringEnds() {
  Ends ends = TcpEnds();
  const int little = 4096, much = 1 << 20;
  setsockopt(ends.far, SOL_SOCKET, SO_RCVBUF, &little, sizeof little);
  setsockopt(ends.near, SOL_SOCKET, SO_SNDBUF, &much, sizeof much);
  Fill(ends.near);
  const linger long_enough{1, static_cast<int>(absl::ToInt64Seconds(kPatience))};
  EXPECT_EQ(setsockopt(ends.near, SOL_SOCKET, SO_LINGER, &long_enough, sizeof long_enough), 0);
  return ends;
}

// Has `close` take the socket from `ends.near` inside Offload, while a reader waits on it. Calls
// `meanwhile` once the number has parted with it, and expects the close to outlast that.
inline void WhileLingering(Ends& ends, const std::function<void()>& close,
                           const std::function<void(int fd)>& meanwhile) {
  const int fd = ends.near;
  const Address local = LocalAddress(fd);
  char byte = 0;
  JoinHandle<long> reader = Begin([&] { return Read(fd, &byte, 1); });
  std::atomic<bool> closed{false};
  JoinHandle<> closer = Spawn([&] {
                          Offload([&] {
                            close();
                            closed = true;
                          });
                        }).value();
  EXPECT_EQ(reader.Join(), -1);
  for (sockaddr_storage name{};; Sleep(absl::Microseconds(100))) {
    socklen_t size = sizeof name;
    auto* const address = reinterpret_cast<sockaddr*>(&name);
    if (getsockname(fd, address, &size) != 0 || Address(address, size) != local) break;
  }
  meanwhile(fd);
  EXPECT_FALSE(closed) << "it did not linger, or it held up the calls";
  ResetOnClose(ends.far);
  Close(std::exchange(ends.far, -1));
  closer.Join();
  ends.near = -1;
}

// A read on `fd` waits for a byte from `far`, and gets it.
inline void ExpectToReadFrom(int fd, int far) {
  char byte = 0;
  JoinHandle<long> reader = Begin([&] { return Read(fd, &byte, 1); });
  EXPECT_EQ(Write(far, "a", 1), 1);
  EXPECT_EQ(reader.Join(), 1);
}

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_LINGERING_H_
