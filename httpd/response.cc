#include "uk/httpd/response.h"

#include <algorithm>
#include <ctime>

#include "uk/httpd/internal/client.h"
#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/status.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/request.h"

namespace uk::http {
namespace {

using internal::Append;
using internal::Digits;
using internal::EqualsIgnoreCase;
using internal::kCrlf;

// Copying this much behind the head costs less than a vectored send.
constexpr std::size_t kMaxCopiedPiece = 512;

const char* FindMistake(std::string_view name, std::string_view value) {
  if (!internal::IsToken(name)) return "a response field's name is not a token";
  if (!internal::kFieldValueBytes.HasAll(value)) return "a response field has a control character";
  if (EqualsIgnoreCase(name, "Content-Length") || EqualsIgnoreCase(name, "Transfer-Encoding") ||
      EqualsIgnoreCase(name, "Connection")) {
    return "Content-Length, Transfer-Encoding and Connection are set by the server";
  }
  return nullptr;
}

// Without allocation.
class StatusLine {
 public:
  explicit StatusLine(int status) {
    const Digits code(status);
    for (const std::string_view part : std::initializer_list<std::string_view>{
             "HTTP/1.1 ", code, " ", internal::ReasonPhrase(status), kCrlf}) {
      size_ += part.copy(text_ + size_, sizeof text_ - size_);
    }
  }
  operator std::string_view() const { return {text_, size_}; }  // NOLINT(*-explicit-*)

 private:
  char text_[64];
  std::size_t size_ = 0;
};

absl::Status ClientGone() { return absl::UnavailableError("the client cannot be reached"); }

}  // namespace

Response::Response(Request& request) : request_(request), client_(request.client_) {
  client_.output.clear();
}

void Response::Reset() {
  client_.output.clear();
  length_.reset();
  mistake_ = nullptr;
  has_date_ = has_type_ = false;
}

bool Response::CheckUnsent() {
  if (state_ != State::kUnsent) mistake_ = "the response's head was changed after it had been sent";
  return state_ == State::kUnsent;
}

void Response::SetStatus(int status) {
  if (status < 200 || status > 599) {
    mistake_ = "a response's status must be from 200 to 599";
  } else if (CheckUnsent()) {
    status_ = status;
  }
}

void Response::AddField(std::string_view name, std::string_view value) {
  if (!CheckUnsent()) return;
  if (EqualsIgnoreCase(name, "Connection") && EqualsIgnoreCase(value, "close")) {
    closes_ = true;
  } else if (const char* mistake = FindMistake(name, value)) {
    mistake_ = mistake;
  } else {
    has_date_ |= EqualsIgnoreCase(name, "Date");
    has_type_ |= EqualsIgnoreCase(name, "Content-Type");
    Append(client_.output, name, ": ", value, kCrlf);
  }
}

void Response::SetLength(std::uint64_t length) {
  if (CheckUnsent()) length_ = length;
}

absl::Status Response::Send(std::string_view body) {
  if (state_ == State::kComplete && body.empty() && mistake_ == nullptr) return absl::OkStatus();
  if (state_ == State::kUnsent && !length_) {
    length_ = body.size();
    if (!has_type_ && !body.empty() && !internal::IsBodiless(status_)) {
      client_.output += "Content-Type: text/plain; charset=utf-8\r\n";
    }
  }
  return Put(body, /*last=*/true);
}

absl::Status Response::SendStatus(int status, std::string_view detail) {
  SetStatus(status);
  if (state_ == State::kUnsent) length_.reset();
  return Send(internal::Concat(Digits(status), " ", internal::ReasonPhrase(status),
                               detail.empty() ? "" : ": ", detail, "\n"));
}

absl::Status Response::Write(std::string_view piece) { return Put(piece, /*last=*/false); }

absl::Status Response::Put(std::string_view piece, bool last) {
  if (absl::Status status = BeginPiece(piece.size(), last); !status.ok()) return status;
  if (framing_ == Framing::kNone) piece = {};
  std::string& output = client_.output;
  const std::string_view end = PieceEnd(piece.size(), last);
  bool sent = true;
  if (piece.size() > kMaxCopiedPiece) {
    sent = client_.wire.Send(output, piece, end);
  } else {
    Append(output, piece, end);
    if (!output.empty()) sent = client_.wire.Send(output);
  }
  return EndPiece(sent, piece.size(), last);
}

absl::Status Response::WriteFile(int fd, std::uint64_t offset, std::uint64_t size) {
  if (size == 0) return Write({});
  if (absl::Status status = BeginPiece(size, /*last=*/false); !status.ok()) return status;
  BufferedSocket& wire = client_.wire;
  if (framing_ == Framing::kNone) return EndPiece(wire.Send(client_.output), 0, /*last=*/false);
  if (!client_.output.empty() && !wire.SendHeld(client_.output)) {
    return EndPiece(/*sent=*/false, 0, /*last=*/false);
  }
  const std::string_view end = PieceEnd(size, /*last=*/false);
  const bool sent = wire.SendFile(fd, offset, size) && (end.empty() || wire.Send(end));
  const bool file_ended = !sent && errno == 0;
  absl::Status status = EndPiece(sent, size, /*last=*/false);
  if (!file_ended) return status;
  state_ = State::kSending;
  mistake_ = "the file ended before the part of it that was to be sent";
  return absl::DataLossError(mistake_);
}

// Leaves in `output` what must go ahead of the piece.
absl::Status Response::BeginPiece(std::uint64_t size, bool last) {
  if (state_ == State::kBroken) return ClientGone();
  if (mistake_ != nullptr) return absl::FailedPreconditionError(mistake_);
  if (state_ == State::kComplete) return absl::OutOfRangeError("the response is already complete");
  const bool has_body = !internal::IsBodiless(status_) && request_.method() != "HEAD";
  if (has_body && length_ &&
      (last ? size != *length_ - body_bytes_ : size > *length_ - body_bytes_)) {
    mistake_ = "the response's body does not have the length that was set";
    return absl::FailedPreconditionError(mistake_);
  }
  if (state_ == State::kUnsent) {
    framing_ = !has_body                      ? Framing::kNone
               : length_                      ? Framing::kLength
               : request_.minor_version() > 0 ? Framing::kChunked
                                              : Framing::kUntilClose;
    ComposeHead();
  }
  if (framing_ == Framing::kChunked && size > 0) Append(client_.output, Digits(size, 16), kCrlf);
  return absl::OkStatus();
}

// Decides whether the connection will close, and returns the line that says so, if one is needed.
std::string_view Response::SettleConnection() {
  const bool body_withheld = request_.WithholdContinue();
  closes_ |= body_withheld || !request_.head_.keep_alive || framing_ == Framing::kUntilClose ||
             !request_.can_skip_body_.load(std::memory_order_relaxed) ||
             client_.policy.stopping.load(std::memory_order_relaxed);
  if (status_ == 101) return "Connection: upgrade\r\n";
  if (closes_) return "Connection: close\r\n";
  return request_.minor_version() == 0 ? "Connection: keep-alive\r\n" : "";
}

// Puts the status line before the handler's fields, and the server's own after them.
void Response::ComposeHead() {
  std::string& head = client_.output;
  head.insert(0, StatusLine(status_));
  if (!has_date_) {
    head += "Date: ";
    internal::AppendHttpDate(head, std::time(nullptr));
    head += kCrlf;
  }
  if (length_ && !internal::IsBodiless(status_)) {
    Append(head, "Content-Length: ", Digits(*length_), kCrlf);
  }
  if (framing_ == Framing::kChunked) head += "Transfer-Encoding: chunked\r\n";
  Append(head, SettleConnection(), kCrlf);
}

std::string_view Response::PieceEnd(std::uint64_t size, bool last) const {
  if (framing_ != Framing::kChunked) return {};
  if (size == 0) return last ? "0\r\n\r\n" : "";
  return last ? "\r\n0\r\n\r\n" : "\r\n";
}

absl::Status Response::EndPiece(bool sent, std::uint64_t size, bool last) {
  client_.output.clear();
  if (!sent) {
    body_bytes_ += size - std::min(size, client_.wire.unsent());
    state_ = State::kBroken;
    return ClientGone();
  }
  body_bytes_ += size;
  if (last && framing_ == Framing::kUntilClose) client_.wire.socket().Shutdown(SHUT_WR);
  const bool complete = last || framing_ == Framing::kNone || length_ == body_bytes_;
  state_ = complete ? State::kComplete : State::kSending;
  return absl::OkStatus();
}

absl::Status Response::SendInterim(int status, std::span<const Field> fields) {
  if (status < 102 || status > 199 || state_ != State::kUnsent) {
    return absl::FailedPreconditionError("an interim response is from 102 to 199, and comes first");
  }
  std::string head = internal::Concat(StatusLine(status));
  for (const auto& [name, value] : fields) {
    if (const char* mistake = FindMistake(name, value))
      return absl::FailedPreconditionError(mistake);
    Append(head, name, ": ", value, kCrlf);
  }
  head += kCrlf;
  const LockGuard lock(request_.interim_mutex_);
  if (request_.minor_version() == 0 || client_.wire.Send(head)) return absl::OkStatus();
  state_ = State::kBroken;
  return ClientGone();
}

absl::Status Response::SwitchProtocols(std::string_view protocol) {
  if (!request_.fields().Find("Upgrade") || request_.minor_version() == 0 ||
      request_.body_length() != 0) {
    mistake_ = "only an HTTP/1.1 request with Upgrade and no body can switch protocols";
  }
  AddField("Upgrade", protocol);
  if (mistake_ != nullptr) return absl::FailedPreconditionError(mistake_);
  status_ = 101;
  length_.reset();
  framing_ = Framing::kUntilClose;
  ComposeHead();
  request_.switched_ = true;
  request_.body_ = internal::BodyReader({.kind = internal::Framing::kUntilClose});
  return EndPiece(client_.wire.Send(client_.output), 0, /*last=*/false);
}

bool Response::CanSendPrepared() const {
  return state_ == State::kUnsent && status_ == 200 && mistake_ == nullptr &&
         client_.output.empty() && request_.method() == "GET" && !request_.head_.conditional;
}

absl::Status Response::SendPrepared(std::string_view whole, std::size_t body_size) {
  framing_ = Framing::kLength;
  const std::string_view connection = SettleConnection();
  BufferedSocket& wire = client_.wire;
  bool sent = false;
  if (connection.empty()) {
    sent = wire.Send(whole);
  } else {
    const std::size_t fields_end = whole.size() - body_size - kCrlf.size();
    const std::string_view start = whole.substr(0, fields_end), rest = whole.substr(fields_end);
    // Held, the end of the response and the close that follows at once go in one packet.
    sent = closes_ ? wire.SendHeld(start, connection, rest) : wire.Send(start, connection, rest);
  }
  return EndPiece(sent, body_size, /*last=*/true);
}

}  // namespace uk::http
