#include "uk/syscalls/stdio_stream.h"

#include <sys/stat.h>

#include <algorithm>
#include <climits>
#include <cstdio>
#include <string>
#include <utility>

#include "uk/reactor/internal/interface.h"
#include "uk/sync/cancel_scope.h"
#include "uk/sync/internal/interface.h"
#include "uk/syscalls/internal/file.h"
#include "uk/syscalls/internal/private_copies.h"
#include "uk/syscalls/internal/result.h"
#include "uk/syscalls/io.h"

namespace uk {
namespace {

using internal::IsShared;
using internal::PrivateCopies;
using internal::ToPosix;
using internal::WithCopies;

// Output leaves between calls and in pieces of at most this size, unless one call is larger. So on
// a pipe the lines of other processes do not tear it either.
constexpr std::size_t kBufferSize = PIPE_BUF;

// One direction of a stream.
class Side {
 public:
  // Runs `work` in the caller's turn. Unlike a mutex, this can be cancelled.
  template <typename Work>
  ssize_t InTurn(Deadline deadline, Work work) {
    if (const WaitStatus status = turn_.Acquire(deadline); status != WaitStatus::kOk) {
      return ToPosix(-ToErrno(status));
    }
    const struct Leave {
      ~Leave() { turn.Release(); }
      internal::CancellableLock& turn;
    } leave{turn_};
    return work();
  }

  std::string_view held() const { return {bytes_.get() + begin_, end_ - begin_}; }

  void Drop(std::size_t size) {
    begin_ += size;
    if (begin_ != end_) return;
    begin_ = end_ = 0;
    if (capacity_ > kBufferSize) Reallocate(0);
  }

  std::size_t Take(std::span<char> buffer) {
    const std::size_t size = held().copy(buffer.data(), buffer.size());
    Drop(size);
    return size;
  }

  // At least `size` bytes behind what is held. Added makes some of them held.
  std::span<char> Room(std::size_t size) {
    const std::size_t needed = held().size() + size;
    if (needed > capacity_) {
      Reallocate(std::max({needed, 2 * capacity_, kBufferSize}));
    } else if (size > capacity_ - end_) {
      std::char_traits<char>::move(bytes_.get(), held().data(), held().size());
      end_ -= std::exchange(begin_, 0);
    }
    return {bytes_.get() + end_, capacity_ - end_};
  }
  void Added(std::size_t size) { end_ += size; }

  void Append(std::string_view data) { Added(data.copy(Room(data.size()).data(), data.size())); }

 private:
  void Reallocate(std::size_t capacity) {
    std::unique_ptr<char[]> bytes(capacity != 0 ? new char[capacity] : nullptr);
    end_ = capacity != 0 ? held().copy(bytes.get(), capacity) : 0;
    begin_ = 0;
    bytes_ = std::move(bytes);
    capacity_ = capacity;
  }

  internal::CancellableLock turn_;
  std::unique_ptr<char[]> bytes_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace

class StdioStream::State {
 public:
  State(int fd, Socket socket) : fd_(fd), type_(internal::TypeOf(fd)), socket_(std::move(socket)) {}

  int fd() const { return fd_; }

  // A line stays in the stream until it is complete, so that a timeout cannot split it.
  ssize_t ReadLine(std::span<char> buffer, Deadline deadline) {
    return input_.InTurn(deadline, [&]() -> ssize_t {
      for (std::size_t searched = 0;;) {
        const std::string_view held = input_.held().substr(0, buffer.size());
        const std::size_t newline = held.find('\n', searched);
        if (newline != std::string_view::npos) return input_.Take(buffer.first(newline + 1));
        if (held.size() == buffer.size()) return input_.Take(buffer);
        searched = held.size();
        const ssize_t size = Fill(deadline);
        if (size <= 0) return size < 0 ? size : input_.Take(buffer);
      }
    });
  }

  ssize_t Read(std::span<char> buffer, Deadline deadline) {
    return input_.InTurn(deadline, [&]() -> ssize_t {
      std::size_t moved = input_.Take(buffer);
      while (moved < buffer.size()) {
        const std::span<char> rest = buffer.subspan(moved);
        const bool direct = rest.size() >= kBufferSize;
        const ssize_t size =
            direct ? uk::Read(fd_, rest.data(), rest.size(), deadline) : Fill(deadline);
        if (size == 0) errno = 0;
        if (size <= 0) return moved != 0 ? static_cast<ssize_t>(moved) : size;
        moved += direct ? size : input_.Take(rest);
      }
      return moved;
    });
  }

  ssize_t Write(std::string_view data, Deadline deadline) {
    return InTurnToWrite(deadline, [&]() -> ssize_t {
      if (output_.held().size() + data.size() > kBufferSize && Drain(deadline) != 0) return -1;
      const ssize_t sent = data.size() >= kBufferSize ? Send(data, deadline) : 0;
      if (sent < 0) return -1;
      // Once a part has left, the rest must be the next to leave.
      output_.Append(data.substr(sent));
      return data.size();
    });
  }

  int Flush(Deadline deadline) {
    return static_cast<int>(InTurnToWrite(deadline, [&] { return Drain(deadline); }));
  }

  int Close(Deadline deadline) {
    const int error = Drain(deadline) != 0 ? errno : 0;
    const int closed = socket_.fd() >= 0 ? socket_.Close() : uk::Close(fd_);
    return error != 0 ? ToPosix<int>(-error) : closed;
  }

 private:
  // Nothing cuts a write to a file short, and so neither the wait for one.
  ssize_t InTurnToWrite(Deadline deadline, absl::FunctionRef<ssize_t()> work) {
    if (type_ != S_IFREG && type_ != S_IFBLK) return output_.InTurn(deadline, work);
    const CancelScope shield(CancelScope::Shielded{});
    return output_.InTurn({}, work);
  }

  ssize_t Fill(Deadline deadline) {
    const std::span<char> room = input_.Room(kBufferSize / 2);
    const ssize_t size = uk::Read(fd_, room.data(), room.size(), deadline);
    if (size > 0) input_.Added(size);
    return size;
  }

  ssize_t Send(std::string_view data, Deadline deadline) const {
    return type_ == S_IFSOCK ? uk::Send(fd_, data.data(), data.size(), MSG_NOSIGNAL, deadline)
                             : uk::Write(fd_, data.data(), data.size(), deadline);
  }

  int Drain(Deadline deadline) {
    while (!output_.held().empty()) {
      const std::string_view held = output_.held();
      errno = 0;
      const ssize_t sent = Send(held, deadline);
      if (sent < 0) return -1;
      const bool cut_short = static_cast<std::size_t>(sent) < held.size() && errno != 0;
      output_.Drop(sent);
      if (cut_short) return -1;  // An EINTR would not come again.
    }
    return 0;
  }

  const int fd_;
  const mode_t type_;
  Socket socket_;  // Owns `fd_`, unless it is closed.
  Side input_;
  Side output_;
};

StdioStream::StdioStream() = default;

StdioStream::StdioStream(int fd) {
  if (fd >= 0) state_ = std::make_unique<State>(fd, Socket());
}

StdioStream::StdioStream(Socket socket) {
  if (const int fd = socket.fd(); fd >= 0) state_ = std::make_unique<State>(fd, std::move(socket));
}

StdioStream::StdioStream(StdioStream&& other) noexcept = default;

StdioStream& StdioStream::operator=(StdioStream&& other) noexcept {
  StdioStream taken(std::move(other));
  state_.swap(taken.state_);
  return *this;
}

StdioStream::~StdioStream() {
  if (state_ == nullptr) return;
  const int saved_errno = errno;
  Close();
  errno = saved_errno;
}

ssize_t StdioStream::ReadLine(std::span<char> buffer, Deadline deadline) {
  if (IsShared(buffer.data(), buffer.size())) {
    return WithCopies([&](PrivateCopies& own) { return ReadLine(own.ToFill(buffer), deadline); });
  }
  if (state_ == nullptr) return ToPosix(-EBADF);
  return buffer.empty() ? ToPosix(-EINVAL) : state_->ReadLine(buffer, deadline);
}

ssize_t StdioStream::Read(std::span<char> buffer, Deadline deadline) {
  if (IsShared(buffer.data(), buffer.size())) {
    return WithCopies([&](PrivateCopies& own) { return Read(own.ToFill(buffer), deadline); });
  }
  return state_ != nullptr ? state_->Read(buffer, deadline) : ToPosix(-EBADF);
}

ssize_t StdioStream::Write(std::string_view data, Deadline deadline) {
  if (IsShared(data.data(), data.size())) {
    return WithCopies([&](PrivateCopies& own) { return Write(own.ToSend(data), deadline); });
  }
  return state_ != nullptr ? state_->Write(data, deadline) : ToPosix(-EBADF);
}

int StdioStream::Printf(const char* format, ...) {
  std::va_list arguments;
  va_start(arguments, format);
  const int size = VPrintf(format, arguments);
  va_end(arguments);
  return size;
}

// Formats before it waits: libc's printf must not be suspended, and %m must see the caller's errno.
int StdioStream::VPrintf(const char* format, std::va_list arguments) {
  std::va_list again;
  va_copy(again, arguments);
  char small[512];
  std::string large;
  const int size = std::vsnprintf(small, sizeof small, format, arguments);
  if (size >= static_cast<int>(sizeof small)) {
    large.resize(size);
    std::vsnprintf(large.data(), large.size() + 1, format, again);
  }
  va_end(again);
  if (size < 0) return -1;
  return static_cast<int>(Write(large.empty() ? std::string_view(small, size) : large));
}

int StdioStream::Flush(Deadline deadline) {
  return state_ != nullptr ? state_->Flush(deadline) : ToPosix<int>(-EBADF);
}

int StdioStream::Close(Deadline deadline) {
  const std::unique_ptr<State> state = std::move(state_);
  return state != nullptr ? state->Close(deadline) : ToPosix<int>(-EBADF);
}

int StdioStream::fd() const { return state_ != nullptr ? state_->fd() : -1; }

}  // namespace uk
