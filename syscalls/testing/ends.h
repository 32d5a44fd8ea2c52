// Descriptors of every kind for tests, made with libc alone. A failure ends the process.

#ifndef UK_SYSCALLS_TESTING_ENDS_H_
#define UK_SYSCALLS_TESTING_ENDS_H_

#include <sys/socket.h>

#include <cstddef>
#include <string>
#include <utility>

#include "uk/syscalls/socket.h"

namespace uk::test {

// Two blocking descriptors, which it closes. A test calls on `near`, and plays the peer on `far`.
struct Ends {
  Ends(int near_fd, int far_fd) : near(near_fd), far(far_fd) {}
  Ends(Ends&& other) noexcept
      : near(std::exchange(other.near, -1)),
        far(std::exchange(other.far, -1)),
        socket(std::move(other.socket)),
        listener(std::move(other.listener)) {}
  ~Ends();

  int near;
  int far;
  // After Owned, one of these has `near`.
  Socket socket;
  Listener listener;
};

Ends UnixEnds(int type = SOCK_STREAM);
// Only `near` is connected, so the queue of `far` limits it, and not its own buffer.
Ends OneWayDatagramEnds();
Ends TcpEnds();
Ends UdpEnds();
// `near` is the end to read from.
Ends PipeEnds();
Ends FifoEnds();
// `near` is the program's side of a terminal in raw mode.
Ends TerminalEnds();
// `near` listens on the loopback interface or an abstract name. `far` is not connected yet.
Ends ListenerEnds(int family, int backlog = 128);
// `near` holds a TCP port, and refuses connections because it does not listen. `far` is as above.
Ends RefusingEnds();
// `near` is an unlinked file with `content` for reading and writing, at its start.
Ends FileEnds(const std::string& content);

Ends Swapped(Ends ends);
Ends Owned(Ends ends);

// Connects `fd` to the address that `bound` has. Returns what connect does.
int ConnectTo(int fd, int bound);
Address LocalAddress(int fd);

// Makes closing the socket send a reset, which also leaves no port in TIME_WAIT.
void ResetOnClose(int fd);
void SetNonBlocking(int fd, bool on);

// Writes zeros until nothing fits, or reads until nothing is left.
void Fill(int fd);
std::string Drain(int fd);

// Bytes that tell where in a stream they belong.
std::string Pattern(std::size_t size, std::size_t start = 0);

// A name in the test's temporary folder that is not in use.
std::string NewPath();

}  // namespace uk::test

#endif  // UK_SYSCALLS_TESTING_ENDS_H_
