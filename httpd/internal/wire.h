// A socket with an input buffer and a send timeout: either end of an HTTP connection.

#ifndef UK_HTTPD_INTERNAL_WIRE_H_
#define UK_HTTPD_INTERNAL_WIRE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

#include "uk/httpd/internal/timeout.h"
#include "uk/syscalls/socket.h"

namespace uk::http::internal {

// One thread may receive while another sends.
class Wire {
 public:
  // Input goes to `home` while it fits, and otherwise to the heap until the next Recycle.
  Wire(Socket socket, std::span<char> home, Timeout send_timeout)
      : socket_(std::move(socket)), send_timeout_(send_timeout), buffer_(home), home_(home) {}

  Socket& socket() { return socket_; }

  // Changes `home`, which must hold nothing unread. Call it after Recycle.
  void MoveHome(std::span<char> home) {
    buffer_ = home_ = home;
    begin_ = end_ = 0;
  }

  std::span<char> unread() const { return buffer_.subspan(begin_, end_ - begin_); }
  std::string_view unread_text() const { return {buffer_.data() + begin_, end_ - begin_}; }
  void Consume(std::size_t size) { begin_ += size; }

  // Keeps what has been consumed so far valid until Recycle. Otherwise the next Fill may reuse it.
  void Pin() { pinned_ = true; }

  // Call it between messages.
  void Recycle() {
    pinned_ = false;
    if (heap_ != nullptr) ReleaseHeap();
  }

  // Receives once, into at least `room` bytes behind what is unread. Returns as Socket::Recv does.
  ssize_t Fill(Deadline deadline, std::size_t room = 1) {
    if (begin_ == end_ && !pinned_) begin_ = end_ = 0;
    if (buffer_.size() - end_ < room) MakeRoom(room);
    const ssize_t size = socket_.Recv(buffer_.subspan(end_), deadline);
    if (size > 0) end_ += size;
    return size;
  }

  // These send everything, or return false and set errno. The timeout starts again whenever the
  // peer has taken something.
  bool Send(std::string_view data);
  bool Send(std::string_view first, std::string_view second, std::string_view third = {});
  // Lets the kernel hold back a last partial packet, to join it to what the caller does next.
  bool SendHeld(std::string_view first, std::string_view second = {}, std::string_view third = {});
  // errno is 0 if the file ended early.
  bool SendFile(int fd, std::uint64_t offset, std::uint64_t size);

  // How many bytes the last send that failed had left.
  std::uint64_t unsent() const { return unsent_; }

 private:
  template <typename Function>
  bool SendWhileProgressing(std::uint64_t size, Function send);
  void MakeRoom(std::size_t room);
  void ReleaseHeap();

  Socket socket_;
  const Timeout send_timeout_;
  std::span<char> buffer_;  // `home_` or `heap_`.
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  bool pinned_ = false;
  std::unique_ptr<char[]> heap_;
  std::unique_ptr<char[]> pinned_heap_;  // An earlier `heap_`.
  std::span<char> home_;
  std::uint64_t unsent_ = 0;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_WIRE_H_
