// Buffered input and output in the manner of stdio, on a socket, a pipe or any other descriptor.
//
//   uk::StdioStream stream(std::move(socket));
//   char line[256];
//   for (ssize_t size; (size = stream.ReadLine(line)) > 0;) {
//     if (stream.Printf("%zd bytes\n", size) < 0 || stream.Flush() < 0) break;
//   }
//
// It takes the place of a FILE, whose lock belongs to a kernel thread and so cannot be held while a
// user thread waits. Any user or kernel threads may share a stream. Readers take turns, and so do
// writers, but neither side waits for the other. The bytes of one call stay together, so lines stay
// whole if each is written by one call.
//
// Errors are -1 and errno, as in io.h, also while waiting for a turn. A call that is cut short
// loses nothing, and the stream can be used again. Writing to a socket never raises SIGPIPE, and
// writing to a file is never cut short.

#ifndef UK_SYSCALLS_STDIO_STREAM_H_
#define UK_SYSCALLS_STDIO_STREAM_H_

#include <sys/types.h>

#include <cstdarg>
#include <memory>
#include <span>
#include <string_view>

#include "uk/context/thread_errno.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/socket.h"

namespace uk {

class StdioStream {
 public:
  // A closed one.
  StdioStream();
  // Takes over `fd`, as fdopen does. With O_NONBLOCK, calls fail with EAGAIN instead of waiting.
  explicit StdioStream(int fd);
  explicit StdioStream(Socket socket);

  StdioStream(StdioStream&& other) noexcept;
  StdioStream& operator=(StdioStream&& other) noexcept;
  // Calls Close, and so waits for as long as the peer does not read.
  ~StdioStream();

  // Reads up to and including a newline, and adds no null byte. The result lacks the newline only
  // if it fills `buffer` or ends the stream. Zero is the end of the stream.
  ssize_t ReadLine(std::span<char> buffer, Deadline deadline = {});

  // Fills `buffer`, as fread does. With a smaller count, errno is the error that came midway, or 0
  // at the end of the stream.
  ssize_t Read(std::span<char> buffer, Deadline deadline = {});

  // These take all of their output and return its size, or else take none. What they have taken may
  // stay in the stream until Flush. To give Printf a deadline, use a CancelScope.
  ssize_t Write(std::string_view data, Deadline deadline = {});
  [[gnu::format(printf, 2, 3)]] int Printf(const char* format, ...);
  [[gnu::format(printf, 2, 0)]] int VPrintf(const char* format, std::va_list arguments);

  int Flush(Deadline deadline = {});

  // Flushes, and closes the descriptor even if that fails, as it does in a cancelled thread. As
  // with fclose, no other thread may be using the stream: cancel and join those first.
  int Close(Deadline deadline = {});

  // For setsockopt and shutdown. -1 once it is closed.
  int fd() const;

 private:
  class State;

  std::unique_ptr<State> state_;
};

}  // namespace uk

#endif  // UK_SYSCALLS_STDIO_STREAM_H_
