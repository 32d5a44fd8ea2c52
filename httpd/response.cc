#include "uk/httpd/response.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <utility>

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

const char* FindMistake(std::string_view name, std::string_view value) {
  if (!internal::IsToken(name)) return "a response field's name is not a token";
  if (!internal::kFieldValueBytes.HasAll(value)) return "a response field has a control character";
  if (EqualsIgnoreCase(name, "Content-Length") || EqualsIgnoreCase(name, "Transfer-Encoding") ||
      EqualsIgnoreCase(name, "Connection")) {
    return "Content-Length, Transfer-Encoding and Connection are set by the server";
  }
  return nullptr;
}

absl::Status ClientGone() { return absl::UnavailableError("the client cannot be reached"); }

// Text of a known greatest length, without allocation.
template <std::size_t kCapacity>
class FixedText {
 public:
  template <typename... Pieces>
  [[gnu::always_inline]] void Add(const Pieces&... pieces) {
    (AddOne(pieces), ...);
  }
  operator std::string_view() const { return {text_, size_}; }  // NOLINT(*-explicit-*)

 private:
  [[gnu::always_inline]] void AddOne(std::string_view piece) {
    if (piece.size() > kCapacity - size_) std::abort();
    if (!piece.empty()) std::memcpy(text_ + size_, piece.data(), piece.size());
    size_ += piece.size();
  }

  std::size_t size_ = 0;
  char text_[kCapacity];
};

template <std::size_t kCapacity>
void AddStatusLine(FixedText<kCapacity>& text, int status) {
  if (status == 200) return text.Add("HTTP/1.1 200 OK\r\n");
  text.Add("HTTP/1.1 ", Digits(status), " ", internal::ReasonPhrase(status), kCrlf);
}

}  // namespace

// What goes ahead of a piece of the body: the head if that has not gone, and a chunk's size. The
// handler's fields lie between the two parts, which are one if there are none.
class Response::Lead {
 public:
  std::string_view start() const { return std::string_view(text).substr(0, fields_at); }
  std::string_view end() const { return std::string_view(text).substr(fields_at); }

  FixedText<256> text;
  std::size_t fields_at = 0;
};

Response::Response(Request& request) : request_(request), client_(request.client_) {}

void Response::Reset() {
  client_.fields.Clear();
  length_.reset();
  mistake_ = nullptr;
  has_date_ = has_type_ = is_plain_text_ = false;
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
    Append(client_.fields.Edit(), name, ": ", value, kCrlf);
  }
}

void Response::SetLength(std::uint64_t length) {
  if (CheckUnsent()) length_ = length;
}

absl::Status Response::Send(std::string_view body) {
  if (state_ == State::kComplete && body.empty() && mistake_ == nullptr) return absl::OkStatus();
  if (state_ == State::kUnsent && !length_) {
    length_ = body.size();
    is_plain_text_ = !has_type_ && !body.empty() && !internal::IsBodiless(status_);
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
  Lead lead;
  if (absl::Status status = BeginPiece(piece.size(), last, lead); !status.ok()) return status;
  if (framing_ == Framing::kNone) piece = {};
  const bool sent = Transmit(
      {lead.start(), client_.fields.view(), lead.end(), piece, PieceEnd(piece.size(), last)},
      Completes(piece.size(), last));
  return EndPiece(sent, piece.size(), last);
}

absl::Status Response::WriteFile(int fd, std::uint64_t offset, std::uint64_t size) {
  if (size == 0) return Write({});
  Lead lead;
  if (absl::Status status = BeginPiece(size, /*last=*/false, lead); !status.ok()) return status;
  const std::initializer_list<std::string_view> head = {lead.start(), client_.fields.view(),
                                                        lead.end()};
  if (framing_ == Framing::kNone) {
    return EndPiece(Transmit(head, /*completes=*/true), 0, /*last=*/false);
  }
  BufferedSocket& wire = client_.wire;
  if (!wire.Write(head).ok()) return EndPiece(/*sent=*/false, 0, /*last=*/false);
  absl::Status sent = wire.SendFile(fd, offset, size);
  if (sent.ok() && framing_ == Framing::kChunked) sent = wire.Send(PieceEnd(size, /*last=*/false));
  absl::Status status = EndPiece(sent.ok(), size, /*last=*/false);
  if (!absl::IsDataLoss(sent)) return status;
  state_ = State::kSending;
  mistake_ = "the file ended before the part of it that was to be sent";
  return absl::DataLossError(mistake_);
}

absl::Status Response::BeginPiece(std::uint64_t size, bool last, Lead& lead) {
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
    ComposeHead(lead);
  }
  if (framing_ == Framing::kChunked && size > 0) lead.text.Add(Digits(size, 16), kCrlf);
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
void Response::ComposeHead(Lead& lead) {
  auto& head = lead.text;
  AddStatusLine(head, status_);
  if (!client_.fields.view().empty()) lead.fields_at = std::string_view(head).size();
  if (is_plain_text_) head.Add("Content-Type: text/plain; charset=utf-8\r\n");
  if (!has_date_) head.Add("Date: ", internal::HttpDateNow(), kCrlf);
  if (length_ && !internal::IsBodiless(status_)) {
    head.Add("Content-Length: ", Digits(*length_), kCrlf);
  }
  if (framing_ == Framing::kChunked) head.Add("Transfer-Encoding: chunked\r\n");
  head.Add(SettleConnection(), kCrlf);
}

std::string_view Response::PieceEnd(std::uint64_t size, bool last) const {
  if (framing_ != Framing::kChunked) return {};
  if (size == 0) return last ? "0\r\n\r\n" : "";
  return last ? "\r\n0\r\n\r\n" : "\r\n";
}

// Whether the response is complete after a piece of `size` bytes.
bool Response::Completes(std::uint64_t size, bool last) const {
  return last || framing_ == Framing::kNone || length_ == body_bytes_ + size;
}

bool Response::Transmit(std::initializer_list<std::string_view> pieces, bool completes) {
  BufferedSocket& wire = client_.wire;
  if (!completes) return wire.Send(pieces).ok();
  if (closes_) {
    const bool ends_output = framing_ == Framing::kUntilClose || request_.head_.framing.empty();
    return (ends_output ? wire.SendLast(pieces) : wire.Send(pieces)).ok();
  }
  return (request_.is_followed_ ? wire.Write(pieces) : wire.SendSoon(pieces)).ok();
}

absl::Status Response::EndPiece(bool sent, std::uint64_t size, bool last) {
  client_.fields.Clear();
  if (!sent) {
    body_bytes_ += size - std::min(size, client_.wire.unsent());
    state_ = State::kBroken;
    return ClientGone();
  }
  state_ = Completes(size, last) ? State::kComplete : State::kSending;
  body_bytes_ += size;
  return absl::OkStatus();
}

absl::Status Response::Flush() {
  if (state_ != State::kBroken && client_.wire.Flush().ok()) return absl::OkStatus();
  state_ = State::kBroken;
  return ClientGone();
}

absl::Status Response::SendInterim(int status, std::span<const Field> fields) {
  if (status < 102 || status > 199 || state_ != State::kUnsent) {
    return absl::FailedPreconditionError("an interim response is from 102 to 199, and comes first");
  }
  FixedText<64> line;
  AddStatusLine(line, status);
  std::string head = internal::Concat(line);
  for (const auto& [name, value] : fields) {
    if (const char* mistake = FindMistake(name, value))
      return absl::FailedPreconditionError(mistake);
    Append(head, name, ": ", value, kCrlf);
  }
  head += kCrlf;
  const LockGuard lock(request_.interim_mutex_);
  if (request_.minor_version() == 0 || client_.wire.Send(head).ok()) return absl::OkStatus();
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
  Lead lead;
  ComposeHead(lead);
  request_.switched_ = true;
  request_.body_ = internal::BodyReader({.kind = internal::Framing::kUntilClose});
  return EndPiece(Transmit({lead.start(), client_.fields.view(), lead.end()}, /*completes=*/false),
                  0, /*last=*/false);
}

bool Response::CanSendPrepared() const {
  return state_ == State::kUnsent && status_ == 200 && mistake_ == nullptr &&
         client_.fields.view().empty() && request_.method() == "GET" && !request_.head_.conditional;
}

absl::Status Response::SendPrepared(std::string_view whole, std::size_t body_size,
                                    std::shared_ptr<const void> owner) {
  framing_ = Framing::kLength;
  const std::string_view connection = SettleConnection();
  bool sent = false;
  if (!connection.empty()) {
    const std::size_t fields_end = whole.size() - body_size - kCrlf.size();
    sent = Transmit({whole.substr(0, fields_end), connection, whole.substr(fields_end)},
                    /*completes=*/true);
  } else if (request_.is_followed_) {
    sent = client_.wire.Write(whole).ok();
  } else {
    sent = client_.wire.SendSoon(whole, std::move(owner)).ok();
  }
  return EndPiece(sent, body_size, /*last=*/true);
}

}  // namespace uk::http
