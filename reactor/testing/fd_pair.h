// Descriptors for tests that cannot use the I/O calls of syscalls.

#ifndef UK_REACTOR_TESTING_FD_PAIR_H_
#define UK_REACTOR_TESTING_FD_PAIR_H_

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <utility>

namespace uk::test {

// Two non-blocking descriptors, which it closes. A test waits on `near`, and acts on `far`.
class FdPair {
 public:
  static FdPair Sockets() {
    int fds[2] = {-1, -1};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, fds), 0);
    return {fds[0], fds[1]};
  }

  // `near` is the end that reads.
  static FdPair Pipe() {
    int fds[2] = {-1, -1};
    EXPECT_EQ(pipe2(fds, O_NONBLOCK | O_CLOEXEC), 0);
    return {fds[0], fds[1]};
  }

  // An empty regular file, with no `far`.
  static FdPair File() { return {memfd_create("test", MFD_CLOEXEC), -1}; }

  FdPair(int near, int far) : near(near), far(far) {}
  FdPair(FdPair&& other) noexcept
      : near(std::exchange(other.near, -1)), far(std::exchange(other.far, -1)) {}
  ~FdPair() {
    CloseNear();
    CloseFar();
  }

  // Makes `near` readable, with one byte.
  void Feed() const { EXPECT_EQ(write(far, "a", 1), 1); }
  // Reads all that `near` has, and returns how many bytes that was.
  long Empty() const { return ReadAll(near); }

  // Writes to `near` until it is not writable.
  void Fill() const {
    static constexpr char kBytes[4096] = {};
    while (write(near, kBytes, sizeof kBytes) > 0) {
    }
  }
  // Makes `near` writable again.
  void MakeRoom() const { ReadAll(far); }

  void CloseNear() { Close(near); }
  void CloseFar() { Close(far); }

  int near;
  int far;

 private:
  static long ReadAll(int fd) {
    char buffer[4096];
    long total = 0;
    for (long size = 0; (size = read(fd, buffer, sizeof buffer)) > 0;) total += size;
    return total;
  }

  static void Close(int& fd) {
    if (fd >= 0) close(std::exchange(fd, -1));
  }
};

// A number that no descriptor has, and that the next few will not get.
inline int ClosedNumber() {
  const int number = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 200);
  close(number);
  return number;
}

}  // namespace uk::test

#endif  // UK_REACTOR_TESTING_FD_PAIR_H_
