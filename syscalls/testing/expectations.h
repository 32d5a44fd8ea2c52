// Checks that the tests of syscalls share with those of the whole runtime.

#ifndef UK_SYSCALLS_TESTING_EXPECTATIONS_H_
#define UK_SYSCALLS_TESTING_EXPECTATIONS_H_

#include <gtest/gtest.h>

#include <utility>

#include "uk/reactor/testing/user_threads.h"
#include "uk/syscalls/rest.h"
#include "uk/syscalls/testing/stuck_calls.h"

namespace uk::test {

// Each times out while it is stuck, and goes on once it is released.
inline void ExpectEveryCallToWork() {
  for (const StuckCall& stuck : StuckCalls()) {
    if (!stuck.release) continue;
    Ends ends = stuck.make();
    const Deadline deadline = absl::Microseconds(100);
    EXPECT_EQ(stuck.call(ends, deadline), -ETIMEDOUT) << stuck.name;
    EXPECT_TRUE(deadline.HasPassed()) << stuck.name;
    JoinHandle<long> caller = Begin([&] { return stuck.call(ends, {}); });
    stuck.release(ends);
    EXPECT_EQ(caller.Join(), 1) << stuck.name;
  }
}

// The function of a thread that rests between requests.
inline auto Echoing(Socket socket) {
  return [socket = std::move(socket)](WaitStatus woken) mutable -> Turn<> {
    char buffer[64];
    const ssize_t size = socket.Recv(buffer, Deadline::Past());
    if (size == 0 || woken != WaitStatus::kOk) return kDone;
    if (size > 0) socket.Send({buffer, static_cast<std::size_t>(size)});
    return RestUntilReadable(socket);
  };
}

// A call that reaches its deadline tries once more, so only the clock shows a lost wake-up.
inline void ExpectByte(Socket& socket, char expected) {
  const Deadline patience = kPatience;
  char byte = 0;
  ASSERT_EQ(socket.Recv({&byte, 1}, patience), 1);
  ASSERT_FALSE(patience.HasPassed()) << "the wake-up was lost";
  ASSERT_EQ(byte, expected);
}

inline void ExpectEchoes(Socket& socket, int count) {
  for (int i = 0; i < count; ++i) {
    const char byte = static_cast<char>(i);
    ASSERT_EQ(socket.Send({&byte, 1}), 1);
    ASSERT_NO_FATAL_FAILURE(ExpectByte(socket, byte));
  }
}

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_EXPECTATIONS_H_
