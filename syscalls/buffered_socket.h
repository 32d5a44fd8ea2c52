// A connection with buffers, for a protocol of requests and replies.
//
//   uk::BufferedSocket peer(std::move(socket));
//   while (true) {
//     const absl::StatusOr<std::string_view> line = peer.ReadLine(absl::Minutes(1));
//     if (absl::IsOutOfRange(line.status())) return peer.Close();  // The peer has finished.
//     if (!line.ok()) return line.status();
//     if (absl::Status sent = peer.Write({"you said: ", *line, "\n"}); !sent.ok()) return sent;
//   }
//
// If sixteen lines arrive together, this loop receives once and sends once. Writes gather, and go
// out by themselves:
//  - before a read waits or the thread rests;
//  - when 64 KiB have gathered;
//  - when the thread waits for anything else, or yields, as soon as its cpu_vp has been round;
//  - after 4 to 8 ms, whatever the thread and its neighbours are doing. A kernel thread named
//    `courier`, which the first Write starts, sees to that.
// What a full socket leaves goes out as the peer makes room. Only while more than 16 sockets of the
// process are full does that need the cpu_vp, which a thread that computes can hold up.
//
// So a send can fail after its Write has returned. That failure is kept: every later call that
// writes returns it, and so does a read once it has run out of input. A timeout or the like then
// comes as Unavailable (ECONNABORTED), with the cause in words, so that nobody tries again.
//
// Buffers come from a pool for each cpu_vp, and go back when they are empty. A thread that blocks
// in a read keeps one, of 2 to 16 KiB as a rule. One that rests between messages has none.
//
// One thread at a time may read or rest. Any threads may write meanwhile, and the bytes of one call
// stay together. To end their calls, use `socket().Close()`. Errors are in errno as well. Flush
// before the process ends or calls `exec`: `exit` sends only what the sockets have room for, and
// `_exit` nothing. A forked child does not send what its parent has gathered.
//
// For a pipe or a file, see StdioStream.

#ifndef UK_SYSCALLS_BUFFERED_SOCKET_H_
#define UK_SYSCALLS_BUFFERED_SOCKET_H_

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <span>
#include <string_view>

#include "absl/status/statusor.h"
#include "uk/sched/rest.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/socket.h"

namespace uk {

struct BufferOptions {
  // The longest line, without its end.
  std::size_t max_line = 64 << 10;
  // The most input that a read may need at once. Memory is taken as bytes arrive, and not before.
  std::size_t max_read = 16 << 20;
  // A send fails with DeadlineExceeded if the peer takes nothing for this long, which can take
  // twice as long to notice. To limit a call's total time, use a CancelScope.
  absl::Duration send_timeout = absl::Seconds(60);
};

class BufferedSocket {
 public:
  // `socket` is a stream.
  explicit BufferedSocket(Socket socket, const BufferOptions& options = {});

  // Views stay valid across a move. The object that is left may only be assigned or destroyed.
  BufferedSocket(BufferedSocket&& other) noexcept;
  BufferedSocket& operator=(BufferedSocket&& other) noexcept;

  // Calls Close, whose result then only the peer learns.
  ~BufferedSocket();

  // It knows nothing of the buffers: Flush before you send on it, or shut down, close or release
  // it.
  Socket& socket();

  // Reading. A view lasts until the next read, Fill, Recycle or rest. A read that fails consumes
  // nothing, so after a timeout it can be repeated. Its errors, beside those of the socket:
  //   OutOfRange         the stream has ended, and nothing is unread (errno is 0);
  //   DataLoss           it has ended before the line or the bytes were complete (errno is 0);
  //   InvalidArgument    the line is over `max_line`, or the size over `max_read` (EMSGSIZE);
  //   ResourceExhausted  there is no memory for a buffer.

  // The next line, without its "\n" or "\r\n".
  absl::StatusOr<std::string_view> ReadLine(Deadline deadline = {});
  absl::StatusOr<std::string_view> ReadExactly(std::size_t size, Deadline deadline = {});
  // Waits until at least `size` bytes are unread, and returns all that are. It consumes none.
  absl::StatusOr<std::string_view> Peek(std::size_t size = 1, Deadline deadline = {});

  // Reading, for a parser that works in place.

  // Receives once, with space for at least `room` bytes behind what is unread. Returns as
  // Socket::Recv does, or fails with ENOMEM, or with EMSGSIZE if `max_read` bytes are unread.
  ssize_t Fill(Deadline deadline = {}, std::size_t room = 1);
  // What has been received and not consumed.
  std::string_view unread() const;
  std::span<char> mutable_unread();
  // Drops the first `size` unread bytes. Ends the process if there are fewer.
  void Consume(std::size_t size);
  // Has the views of what is consumed so far last until Recycle or a rest, such as those of a
  // request's head while its body is read.
  void KeepConsumed();
  // Ends KeepConsumed, and gives the buffer back if nothing is unread.
  void Recycle();

  // Writing. These wait while the peer is behind, and never raise SIGPIPE. One that a cancellation,
  // a scope's deadline or a signal ends before its first byte has gone has done nothing. Any other
  // failure is final.

  // Copies the bytes, to go out later. More than 16 KiB at once are sent as by Send.
  absl::Status Write(std::string_view data) { return Write({data}); }
  absl::Status Write(std::initializer_list<std::string_view> pieces) {
    return Write(std::span(pieces));
  }
  absl::Status Write(std::span<const std::string_view> pieces);

  // Sends what has gathered and then these bytes, which it does not copy. Returns when the kernel
  // has them all.
  absl::Status Send(std::string_view data) { return Send({data}); }
  absl::Status Send(std::initializer_list<std::string_view> pieces) {
    return Send(std::span(pieces));
  }
  absl::Status Send(std::span<const std::string_view> pieces);
  absl::Status Flush() { return Send(std::span<const std::string_view>()); }

  // For bytes that nothing will follow soon. It is Send, unless the cpu_vp has other threads to
  // serve, whose sends these can share a system call with. Then it is Write.
  absl::Status SendSoon(std::string_view data) { return SendSoon({data}); }
  absl::Status SendSoon(std::initializer_list<std::string_view> pieces);
  // The same for bytes that stay unchanged while `owner` lives, such as a cache's. It keeps that in
  // place of a copy, and may let go of it on any kernel thread, so its destructor must not wait.
  absl::Status SendSoon(std::string_view data, std::shared_ptr<const void> owner);
  absl::Status SendSoon(std::initializer_list<std::string_view>,
                        std::shared_ptr<const void>) = delete;

  // Send, and then a shutdown for writing, which shares a packet with the last bytes.
  absl::Status SendLast(std::string_view data) { return SendLast({data}); }
  absl::Status SendLast(std::initializer_list<std::string_view> pieces = {});

  // Send for part of a file. DataLoss, which is not final, if the file ends early (errno is 0).
  absl::Status SendFile(int fd, std::uint64_t offset, std::uint64_t size);

  // How many of its own bytes the last send that failed had left.
  std::uint64_t unsent() const;

  // Flushes, and closes the socket whatever the result. If bytes that a Write had taken are lost,
  // it resets a TCP connection, so that the peer does not take the part for the whole.
  absl::Status Close();

 private:
  struct State;

  friend Rest RestUntilReadable(BufferedSocket& peer, Deadline deadline);

  std::unique_ptr<State> state_;
};

// As in uk/syscalls/rest.h. If input is unread, the rest ends at once, unless the last read has
// timed out for want of more. A server's turn thus looks like this:
//
//   do {
//     if (!ServeOneRequest(peer)) return uk::kDone;
//   } while (!peer.unread().empty());
//   return uk::RestUntilReadable(peer, absl::Minutes(1));
//
// On io_uring, a cpu_vp receives for all the threads that it wakes from such rests in one system
// call, and their first read then makes none. So a turn may begin with new bytes in `unread()`.
// Unless it consumes or peeks at them first, its first Fill only returns their number.
Rest RestUntilReadable(BufferedSocket& peer, Deadline deadline = {});

}  // namespace uk

#endif  // UK_SYSCALLS_BUFFERED_SOCKET_H_
