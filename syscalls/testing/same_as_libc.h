// Runs a scenario on libc's calls and then on those of io.h, and compares what each has noted.

#ifndef UK_SYSCALLS_TESTING_SAME_AS_LIBC_H_
#define UK_SYSCALLS_TESTING_SAME_AS_LIBC_H_

#include <fcntl.h>

#include <cstring>
#include <string>
#include <utility>

#include "uk/reactor/testing/runtime_fixture.h"
#include "uk/sync/cancel_scope.h"
#include "uk/syscalls/io.h"
#include "uk/syscalls/testing/ends.h"

namespace uk::test {

inline bool on_libc = false;
inline std::string transcript;

// io.h's call `name`, or libc's call `libc`, with the result or the error noted.
#define CALL(name, libc, ...) Note(__LINE__, on_libc ? ::libc(__VA_ARGS__) : uk::name(__VA_ARGS__))

inline long Note(int line, long result) {
  const std::string text = result < 0 ? std::strerror(errno) : std::to_string(result);
  transcript += "line " + std::to_string(line) + ": " + text + "\n";
  return result;
}

#define NOTE(value) Note(__LINE__, value)

// The same for one that returns a descriptor, whose number does not count.
#define OPEN(name, libc, ...) \
  NoteFd(__LINE__, on_libc ? ::libc(__VA_ARGS__) : uk::name(__VA_ARGS__))

inline Ends NoteFd(int line, int fd) {
  Note(line, fd < 0 ? fd : fcntl(fd, F_GETFL) * 2 + fcntl(fd, F_GETFD));
  return {fd, -1};
}

class SameAsLibcTest : public RuntimeTest {
 protected:
  void ExpectSameAsLibc(void (*scenario)()) {
    on_libc = true;
    scenario();
    const std::string expected = std::exchange(transcript, "");
    ASSERT_NE(expected, "");
    on_libc = false;
    Run(scenario);
    EXPECT_EQ(std::exchange(transcript, ""), expected);

    // These do not depend on the shape.
    if (GetParam().reactor != Reactor::kPoll || cpu_vps() != 1) return;
    scenario();
    EXPECT_EQ(std::exchange(transcript, ""), expected) << "on a kernel thread";
    {
      const CancelScope scope;
      scenario();
    }
    EXPECT_EQ(std::exchange(transcript, ""), expected) << "on a kernel thread, in a scope";
    EXPECT_EQ(Scheduler::Start({.cpu_vps = 1}).value()->Run(scenario), absl::OkStatus());
    EXPECT_EQ(std::exchange(transcript, ""), expected) << "under a scheduler without a reactor";
  }
};

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_SAME_AS_LIBC_H_
