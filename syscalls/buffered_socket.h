// A connection for a protocol that is parsed in place: a stream socket with an input buffer, and
// with sends that give up on a peer that has stopped reading.
//
//   char storage[1024];
//   uk::BufferedSocket peer(std::move(socket), storage, uk::CoarseTimeout(absl::Seconds(30)));
//   while (peer.unread().size() < kLongestLine && peer.Fill(idle_timeout.FromNow()) > 0) {
//     for (std::size_t end; (end = peer.unread().find('\n')) != std::string_view::npos;) {
//       if (!peer.Send("you said: ", peer.unread().substr(0, end + 1))) return;
//       peer.Consume(end + 1);
//     }
//   }
//
// It takes no lock and copies no output. One thread may receive while another sends. For a stream
// that several threads share, or one on a pipe or a file, see StdioStream.

#ifndef UK_SYSCALLS_BUFFERED_SOCKET_H_
#define UK_SYSCALLS_BUFFERED_SOCKET_H_

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

#include "uk/sync/coarse_timeout.h"
#include "uk/sync/deadline.h"
#include "uk/syscalls/socket.h"

namespace uk {

class BufferedSocket {
 public:
  // Input goes to `storage` while it fits, and otherwise to the heap, until a Recycle finds nothing
  // unread. The storage is only borrowed: after a move, the new object goes on using it.
  explicit BufferedSocket(Socket socket, std::span<char> storage = {},
                          CoarseTimeout send_timeout = CoarseTimeout())
      : socket_(std::move(socket)),
        send_timeout_(send_timeout),
        buffer_(storage),
        storage_(storage) {}

  BufferedSocket(BufferedSocket&& other) noexcept;
  BufferedSocket& operator=(BufferedSocket&&) = delete;

  // A poll of the socket, or a rest on it, does not see the bytes that are already in unread().
  Socket& socket() { return socket_; }

  // Receiving.

  // Receives once, with space for at least `room` bytes behind what is unread. Returns as
  // Socket::Recv does, or fails with ENOMEM. The buffer grows for as long as it is filled and not
  // consumed, so the caller must put a limit on the size of unread().
  ssize_t Fill(Deadline deadline = {}, std::size_t room = 1) {
    if (begin_ == end_ && !keeps_consumed_) begin_ = end_ = 0;
    if ((end_ == buffer_.size() || buffer_.size() - end_ < room) && !MakeRoom(room)) return -1;
    const ssize_t size = socket_.Recv(buffer_.subspan(end_), deadline);
    if (size > 0) end_ += size;
    return size;
  }

  // What has been received and not consumed. It stays in place until the next Fill, Recycle or
  // SetStorage, also once it is consumed.
  std::string_view unread() const { return {buffer_.data() + begin_, end_ - begin_}; }
  // The same, for a parser that decodes in place.
  std::span<char> mutable_unread() { return buffer_.subspan(begin_, end_ - begin_); }

  // Drops the first `size` unread bytes. Ends the process if there are fewer.
  void Consume(std::size_t size) {
    if (size > end_ - begin_) DieOfOverrun(size);
    begin_ += size;
  }

  // Has what is consumed so far stay in place across Fill, such as a request's head while its body
  // is read.
  void KeepConsumed() { keeps_consumed_ = true; }

  // Call it between messages. It ends KeepConsumed, and frees the heap's part if nothing is unread.
  void Recycle() {
    keeps_consumed_ = false;
    if (heap_ != nullptr) ReleaseHeap();
  }

  // Recycles, and uses `storage` in place of the earlier one. A thread that rests lends it a part
  // of its stack for each turn, and takes that back with `{}`. Unread bytes move to the heap; if
  // there is no memory for them, this fails with ENOMEM and keeps the earlier storage.
  [[nodiscard]] bool SetStorage(std::span<char> storage);

  // Sending. These send everything, or return false and set errno. They fail with ETIMEDOUT if the
  // peer takes nothing for a whole send timeout, which can take two timeouts to notice. To limit
  // the total time, use a CancelScope.

  [[nodiscard]] bool Send(std::string_view data);
  [[nodiscard]] bool Send(std::string_view first, std::string_view second,
                          std::string_view third = {});
  // Lets the kernel hold back a last partial packet, to join it to what the caller does next.
  [[nodiscard]] bool SendHeld(std::string_view first, std::string_view second = {},
                              std::string_view third = {});
  // errno is 0 if the file ended early.
  [[nodiscard]] bool SendFile(int fd, std::uint64_t offset, std::uint64_t size);

  // How many bytes the last send that failed had left.
  std::uint64_t unsent() const { return unsent_; }

 private:
  template <typename Function>
  bool SendWhileProgressing(std::uint64_t size, Function send);
  bool MakeRoom(std::size_t room);
  bool MoveToHeap(std::size_t size);
  void ReleaseHeap();
  [[noreturn]] void DieOfOverrun(std::size_t size) const;

  Socket socket_;
  const CoarseTimeout send_timeout_;
  std::span<char> buffer_;  // `storage_` or `heap_`.
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  bool keeps_consumed_ = false;  // In `buffer_`.
  std::unique_ptr<char[]> heap_;
  std::forward_list<std::unique_ptr<char[]>> kept_heaps_;  // Earlier ones, for KeepConsumed.
  std::span<char> storage_;
  std::uint64_t unsent_ = 0;
};

}  // namespace uk

#endif  // UK_SYSCALLS_BUFFERED_SOCKET_H_
