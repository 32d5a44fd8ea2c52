#include "uk/httpd/internal/wire.h"

#include <algorithm>
#include <cstring>

#include "uk/syscalls/io.h"

namespace uk::http::internal {
namespace {

constexpr std::size_t kSmallestHeapBuffer = 4096;

// Up to three strings as iovecs, less the first `skip` bytes.
class Pieces {
 public:
  Pieces(std::initializer_list<std::string_view> texts, std::size_t skip) {
    for (std::string_view text : texts) {
      const std::size_t skipped = std::min(skip, text.size());
      skip -= skipped;
      text.remove_prefix(skipped);
      if (!text.empty()) pieces_[count_++] = {const_cast<char*>(text.data()), text.size()};
    }
  }

  std::span<iovec> span() { return {pieces_, count_}; }

 private:
  iovec pieces_[3];
  std::size_t count_ = 0;
};

}  // namespace

// Calls `send(bytes sent so far)` until `size` have gone, or a call fails or times out with
// nothing.
template <typename Function>
bool Wire::SendWhileProgressing(std::uint64_t size, Function send) {
  for (std::uint64_t done = 0;;) {
    const ssize_t sent = send(done);
    if (sent >= 0 && (done += sent) == size) return true;
    if (sent <= 0 || errno != ETIMEDOUT) {
      unsent_ = size - done;
      return false;
    }
  }
}

bool Wire::Send(std::string_view data) {
  return SendWhileProgressing(data.size(), [&](std::size_t done) {
    return socket_.Send(data.substr(done), send_timeout_.FromNow());
  });
}

bool Wire::Send(std::string_view first, std::string_view second, std::string_view third) {
  return SendWhileProgressing(first.size() + second.size() + third.size(), [&](std::size_t done) {
    return socket_.Sendv(Pieces({first, second, third}, done).span(), send_timeout_.FromNow());
  });
}

bool Wire::SendHeld(std::string_view first, std::string_view second, std::string_view third) {
  return SendWhileProgressing(first.size() + second.size() + third.size(), [&](std::size_t done) {
    Pieces pieces({first, second, third}, done);
    const msghdr message = {.msg_iov = pieces.span().data(), .msg_iovlen = pieces.span().size()};
    return SendMsg(socket_.fd(), &message, MSG_MORE | MSG_NOSIGNAL, send_timeout_.FromNow());
  });
}

bool Wire::SendFile(int fd, std::uint64_t offset, std::uint64_t size) {
  return SendWhileProgressing(size, [&](std::uint64_t done) {
    return socket_.SendFile(fd, static_cast<off_t>(offset + done), size - done,
                            send_timeout_.FromNow());
  });
}

void Wire::MakeRoom(std::size_t room) {
  const std::span<char> kept = unread();
  if (!pinned_ && kept.size() + room <= buffer_.size()) {
    std::memmove(buffer_.data(), kept.data(), kept.size());
  } else {
    const std::size_t size = std::max(2 * (kept.size() + room), kSmallestHeapBuffer);
    auto larger = std::make_unique_for_overwrite<char[]>(size);
    std::ranges::copy(kept, larger.get());
    if (std::exchange(pinned_, false)) pinned_heap_ = std::move(heap_);
    heap_ = std::move(larger);
    buffer_ = {heap_.get(), size};
  }
  begin_ = 0;
  end_ = kept.size();
}

void Wire::ReleaseHeap() {
  pinned_heap_.reset();
  if (begin_ != end_) return;
  heap_.reset();
  buffer_ = home_;
  begin_ = end_ = 0;
}

}  // namespace uk::http::internal
