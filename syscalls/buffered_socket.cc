#include "uk/syscalls/buffered_socket.h"

#include <algorithm>
#include <cstring>
#include <new>

#include "uk/arch/internal/interface.h"
#include "uk/syscalls/internal/fd_access.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/private_copies.h"

namespace uk {
namespace {

constexpr std::size_t kSmallestHeapBuffer = 4096;
// No allocation of this size succeeds, and doubling it does not overflow.
constexpr std::size_t kImpossibleSize = std::size_t{1} << 60;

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

ssize_t SendMore(Socket& socket, std::span<const iovec> pieces, Deadline deadline) {
  if (internal::IsShared(pieces)) {
    return internal::WithCopies([&](internal::PrivateCopies& own) {
      return SendMore(socket, {own.ToSend(pieces), pieces.size()}, deadline);
    });
  }
  internal::Call call(internal::FdAccess::Of(socket), internal::kSend, deadline);
  return internal::SendMessage(call, internal::MessageOf(pieces), MSG_MORE | MSG_NOSIGNAL);
}

}  // namespace

BufferedSocket::BufferedSocket(BufferedSocket&& other) noexcept
    : socket_(std::move(other.socket_)),
      send_timeout_(other.send_timeout_),
      buffer_(std::exchange(other.buffer_, {})),
      begin_(std::exchange(other.begin_, 0)),
      end_(std::exchange(other.end_, 0)),
      keeps_consumed_(other.keeps_consumed_),
      heap_(std::move(other.heap_)),
      kept_heaps_(std::move(other.kept_heaps_)),
      storage_(std::exchange(other.storage_, {})),
      unsent_(other.unsent_) {}

// Calls `send(bytes sent so far)` until `size` have gone, or a call fails or times out with
// nothing.
template <typename Function>
bool BufferedSocket::SendWhileProgressing(std::uint64_t size, Function send) {
  for (std::uint64_t done = 0;;) {
    const ssize_t sent = send(done);
    if (sent >= 0 && (done += sent) == size) return true;
    if (sent <= 0 || errno != ETIMEDOUT) {
      unsent_ = size - done;
      return false;
    }
  }
}

bool BufferedSocket::Send(std::string_view data) {
  return SendWhileProgressing(data.size(), [&](std::size_t done) {
    return socket_.Send(data.substr(done), send_timeout_.FromNow());
  });
}

bool BufferedSocket::Send(std::string_view first, std::string_view second, std::string_view third) {
  return SendWhileProgressing(first.size() + second.size() + third.size(), [&](std::size_t done) {
    return socket_.Sendv(Pieces({first, second, third}, done).span(), send_timeout_.FromNow());
  });
}

bool BufferedSocket::SendHeld(std::string_view first, std::string_view second,
                              std::string_view third) {
  return SendWhileProgressing(first.size() + second.size() + third.size(), [&](std::size_t done) {
    return SendMore(socket_, Pieces({first, second, third}, done).span(), send_timeout_.FromNow());
  });
}

bool BufferedSocket::SendFile(int fd, std::uint64_t offset, std::uint64_t size) {
  return SendWhileProgressing(size, [&](std::uint64_t done) {
    return socket_.SendFile(fd, static_cast<off_t>(offset + done), size - done,
                            send_timeout_.FromNow());
  });
}

bool BufferedSocket::SetStorage(std::span<char> storage) {
  Recycle();
  if (begin_ == end_) {
    buffer_ = storage;
    begin_ = end_ = 0;
  } else if (heap_ == nullptr && !MoveToHeap(2 * (end_ - begin_))) {
    return false;
  }
  storage_ = storage;
  return true;
}

bool BufferedSocket::MakeRoom(std::size_t room) {
  const std::string_view kept = unread();
  const std::size_t needed = kept.size() + std::clamp<std::size_t>(room, 1, kImpossibleSize);
  if (keeps_consumed_ || needed > buffer_.size()) {
    return MoveToHeap(std::max(2 * needed, kSmallestHeapBuffer));
  }
  std::memmove(buffer_.data(), kept.data(), kept.size());
  begin_ = 0;
  end_ = kept.size();
  return true;
}

bool BufferedSocket::MoveToHeap(std::size_t size) {
  std::unique_ptr<char[]> larger;
  try {
    if (size >= kImpossibleSize) throw std::bad_alloc();
    larger = std::make_unique_for_overwrite<char[]>(size);
    if (keeps_consumed_ && heap_ != nullptr) kept_heaps_.push_front(std::move(heap_));
  } catch (const std::bad_alloc&) {
    errno = ENOMEM;
    return false;
  }
  std::ranges::copy(unread(), larger.get());
  end_ = unread().size();
  begin_ = 0;
  keeps_consumed_ = false;
  heap_ = std::move(larger);
  buffer_ = {heap_.get(), size};
  return true;
}

void BufferedSocket::ReleaseHeap() {
  kept_heaps_.clear();
  if (begin_ != end_) return;
  heap_.reset();
  buffer_ = storage_;
  begin_ = end_ = 0;
}

void BufferedSocket::DieOfOverrun(std::size_t size) const {
  internal::Fatal("BufferedSocket::Consume of %zu bytes, with %zu unread", size, end_ - begin_);
}

}  // namespace uk
