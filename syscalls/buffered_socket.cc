#include "uk/syscalls/buffered_socket.h"

#include <sys/socket.h>

#include <algorithm>
#include <string>
#include <utility>

#include "uk/arch/internal/interface.h"
#include "uk/reactor/internal/interface.h"
#include "uk/syscalls/internal/buffered/input.h"
#include "uk/syscalls/internal/buffered/output.h"
#include "uk/syscalls/internal/buffered/station.h"
#include "uk/syscalls/internal/descriptor_rest.h"
#include "uk/syscalls/internal/message.h"
#include "uk/syscalls/internal/socket_setup.h"

namespace uk {
namespace {

using internal::Output;

[[gnu::cold]] absl::Status Failure(int error, absl::StatusCode code, const std::string& message) {
  absl::Status status(code, message);
  errno = error;
  return status;
}

absl::Status TooLong(const char* what, std::size_t limit) {
  return Failure(EMSGSIZE, absl::StatusCode::kInvalidArgument,
                 what + (" is over the limit of " + std::to_string(limit)) + " bytes");
}

[[gnu::cold]] absl::Status FailureToSend(Output& output, int result) {
  if (result == Output::kFileEnded) {
    return Failure(0, absl::StatusCode::kDataLoss, "cannot send: the file has ended early");
  }
  const int cause = result == -ECONNABORTED ? output.FinalError() : 0;
  if (cause == 0) return internal::SocketError(result, "cannot send");
  const absl::Status earlier = absl::ErrnoToStatus(-cause, "an earlier send has failed");
  return Failure(ECONNABORTED, absl::StatusCode::kUnavailable, std::string(earlier.message()));
}

bool JoinsBatch(const Output& output) {
  const internal::Station* const station = internal::Station::Here();
  return station != nullptr && station->Batches(output.holds() ? 1 : 0);
}

}  // namespace

// It has a place of its own, since others know its address while the BufferedSocket may move.
struct BufferedSocket::State final : internal::EarlyReader {
  State(Socket connection, const BufferOptions& options)
      : socket(std::move(connection)),
        output(socket, CoarseTimeout(options.send_timeout)),
        max_line(options.max_line),
        max_read(options.max_read) {}
  State(const State&) = delete;
  State& operator=(const State&) = delete;
  ~State() {
    const int error = errno;
    output.Close();
    errno = error;
  }

  std::string_view unread() const {
    const std::span<char> bytes = input.unread();
    return {bytes.data(), bytes.size()};
  }

  absl::Status StatusOf(int send_result) {
    return send_result == 0 ? absl::OkStatus() : FailureToSend(output, send_result);
  }
  // The reader has seen what an early read has brought, so the next Fill must bring more.
  void NoteSeen() { early_result = std::min(early_result, 0); }

  ssize_t Receive(Deadline deadline, std::size_t room);
  ssize_t ReceiveNow(Deadline deadline, std::size_t room);
  absl::Status FailureToReceive(ssize_t size, const char* within);

  bool BeginEarlyRead(internal::IoRequest& request) override;
  void EndEarlyRead(const internal::IoRequest& request, const internal::Parker& thread) override;

  internal::Input input;
  int early_result = 0;  // Of an early read that no Receive has returned yet.
  bool starved = false;  // The last read has timed out.
  Socket socket;
  Output output;
  const std::size_t max_line;
  const std::size_t max_read;
};

inline ssize_t BufferedSocket::State::Receive(Deadline deadline, std::size_t room) {
  if (early_result > 0) return std::exchange(early_result, 0);
  const ssize_t size = early_result < 0 ? internal::ToPosix(std::exchange(early_result, 0))
                                        : ReceiveNow(deadline, room);
  starved = size < 0 && errno == ETIMEDOUT;
  if (size > 0) [[likely]] {
    input.Add(size);
    return size;
  }
  const int lost = output.ErrorForReader();
  return lost != 0 ? internal::ToPosix(lost) : size;
}

ssize_t BufferedSocket::State::ReceiveNow(Deadline deadline, std::size_t room) {
  const std::span<char> space = input.MakeRoom(room);
  if (space.empty()) return internal::ToPosix(-ENOMEM);
  // The rest of a batch of requests is probably there, and its replies can join these.
  if (input.overflowed() && output.holds()) {
    const ssize_t size = socket.Recv(space, Deadline::Past());
    if (size >= 0 || errno != ETIMEDOUT) return size;
    input.NoteEmpty();
  }
  output.LetGo();
  return socket.Recv(space, deadline);
}

absl::Status BufferedSocket::State::FailureToReceive(ssize_t size, const char* within) {
  if (size < 0) {
    const int error = -errno;
    return error == output.ErrorForReader() ? FailureToSend(output, error)
                                            : internal::SocketError(error, "cannot receive");
  }
  return unread().empty() ? Failure(0, absl::StatusCode::kOutOfRange, "the stream has ended")
                          : Failure(0, absl::StatusCode::kDataLoss,
                                    std::string("the stream has ended within ") + within);
}

bool BufferedSocket::State::BeginEarlyRead(internal::IoRequest& request) {
  if (early_result != 0 || !unread().empty()) return false;
  const std::span<char> space = input.MakeRoom(1);
  request.address = space.data();
  request.length = internal::RingLength(space.size());
  return !space.empty();
}

// The end of the stream will still be there for the next receive, but an error would not.
void BufferedSocket::State::EndEarlyRead(const internal::IoRequest& request,
                                         const internal::Parker& thread) {
  if (request.IsFinal()) early_result = request.result;
  if (early_result > 0) {
    input.Add(early_result);
    starved = false;
  }
  internal::NoteReceived(*internal::Descriptor::Find(request.fd), &thread, request.result,
                         request.length);
}

BufferedSocket::BufferedSocket(Socket socket, const BufferOptions& options)
    : state_(std::make_unique<State>(std::move(socket), options)) {}

BufferedSocket::BufferedSocket(BufferedSocket&& other) noexcept = default;
BufferedSocket& BufferedSocket::operator=(BufferedSocket&& other) noexcept = default;
BufferedSocket::~BufferedSocket() = default;

Socket& BufferedSocket::socket() { return state_->socket; }

absl::StatusOr<std::string_view> BufferedSocket::ReadLine(Deadline deadline) {
  State& state = *state_;
  const std::size_t limit = std::min(state.max_line, state.max_read);
  for (std::size_t searched = 0;;) {
    const std::string_view bytes = state.unread();
    const std::size_t end = bytes.find('\n', searched);
    std::string_view line = bytes.substr(0, end);
    if (line.ends_with('\r')) line.remove_suffix(1);
    if (line.size() > limit) return TooLong("a line", limit);
    if (end != std::string_view::npos) {
      Consume(end + 1);
      return line;
    }
    searched = bytes.size();
    if (const ssize_t size = state.Receive(deadline, 1); size <= 0) {
      return state.FailureToReceive(size, "a line");
    }
  }
}

absl::StatusOr<std::string_view> BufferedSocket::ReadExactly(std::size_t size, Deadline deadline) {
  if (state_->unread().size() < size || size > state_->max_read) [[unlikely]] {
    if (const auto enough = Peek(size, deadline); !enough.ok()) return enough.status();
  }
  const std::string_view bytes = state_->unread().substr(0, size);
  Consume(size);
  return bytes;
}

absl::StatusOr<std::string_view> BufferedSocket::Peek(std::size_t size, Deadline deadline) {
  State& state = *state_;
  if (size > state.max_read) return TooLong("a read", state.max_read);
  while (state.unread().size() < size) {
    if (const ssize_t received = state.Receive(deadline, 1); received <= 0) {
      return state.FailureToReceive(received, "the bytes that were asked for");
    }
  }
  state.NoteSeen();
  return state.unread();
}

ssize_t BufferedSocket::Fill(Deadline deadline, std::size_t room) {
  if (state_->unread().size() >= state_->max_read && state_->early_result <= 0) {
    return internal::ToPosix(-EMSGSIZE);
  }
  return state_->Receive(deadline, std::min(room, state_->max_read));
}

std::string_view BufferedSocket::unread() const { return state_->unread(); }

std::span<char> BufferedSocket::mutable_unread() { return state_->input.unread(); }

void BufferedSocket::Consume(std::size_t size) {
  if (const std::size_t there = state_->unread().size(); size > there) [[unlikely]] {
    internal::Fatal("BufferedSocket::Consume of %zu bytes, with %zu unread", size, there);
  }
  if (size == 0) return;
  state_->input.Consume(size);
  state_->starved = false;
  state_->NoteSeen();
}

void BufferedSocket::KeepConsumed() { state_->input.KeepConsumed(); }

void BufferedSocket::Recycle() { state_->input.Recycle(); }

absl::Status BufferedSocket::Write(std::span<const std::string_view> pieces) {
  return state_->StatusOf(state_->output.Write(pieces));
}

absl::Status BufferedSocket::Send(std::span<const std::string_view> pieces) {
  return state_->StatusOf(state_->output.Send(pieces));
}

absl::Status BufferedSocket::SendSoon(std::initializer_list<std::string_view> pieces) {
  Output& output = state_->output;
  return state_->StatusOf(JoinsBatch(output) ? output.Write(pieces) : output.Send(pieces));
}

absl::Status BufferedSocket::SendSoon(std::string_view data, std::shared_ptr<const void> owner) {
  Output& output = state_->output;
  return state_->StatusOf(JoinsBatch(output) ? output.Lend(data, owner) : output.Send({&data, 1}));
}

absl::Status BufferedSocket::SendFile(int fd, std::uint64_t offset, std::uint64_t size) {
  return state_->StatusOf(state_->output.SendFile(fd, offset, size));
}

std::uint64_t BufferedSocket::unsent() const { return state_->output.unsent(); }

absl::Status BufferedSocket::SendLast(std::initializer_list<std::string_view> pieces) {
  if (const int result = state_->output.Send(pieces, MSG_MORE); result != 0) {
    return state_->StatusOf(result);
  }
  return state_->StatusOf(socket().Shutdown(SHUT_WR) == 0 ? 0 : -errno);
}

absl::Status BufferedSocket::Close() { return state_->StatusOf(state_->output.Close()); }

Rest RestUntilReadable(BufferedSocket& peer, Deadline deadline) {
  BufferedSocket::State& state = *peer.state_;
  peer.Recycle();
  state.output.LetGo();
  if (state.early_result != 0 || (!state.unread().empty() && !state.starved)) {
    return RestUntil(Deadline::Past());
  }
  return internal::RestOn(internal::FdAccess::Of(state.socket), /*writes=*/false, deadline, &state);
}

}  // namespace uk
