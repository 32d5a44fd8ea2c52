// The answer to a request. Set its status and fields, and then send it whole:
//
//   response.AddField("Content-Type", "application/json");
//   return response.Send(json);
//
// or in pieces, each of which leaves at once:
//
//   while (std::optional<std::string> event = Next()) {
//     if (absl::Status sent = response.Write(*event); !sent.ok()) return sent;
//   }
//   return response.Send();
//
// A complete response may wait a moment to share a send with others, as in BufferedSocket::SendSoon
// or, if the next request has come already, BufferedSocket::Write. See Flush.
//
// The server adds Date and the framing, and leaves out the body for HEAD, 204 and 304. The errors
// are Unavailable (the client has gone or stalled, or the thread was cancelled), OutOfRange (the
// response is already complete) and FailedPrecondition (wrong use, which the message names).

#ifndef UK_HTTPD_RESPONSE_H_
#define UK_HTTPD_RESPONSE_H_

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "absl/status/status.h"
#include "uk/arch/platform.h"
#include "uk/httpd/fields.h"
#include "uk/httpd/version.h"

namespace uk::http {
namespace internal {
struct Client;
class Connection;
class FileServer;
}  // namespace internal

class Request;

class Response {
 public:
  Response(const Response&) = delete;
  Response& operator=(const Response&) = delete;

  // These three come before anything is sent. A mistake in one makes the next send fail.
  //
  // From 200, which is the default, to 599.
  void SetStatus(int status);
  // A value may hold no control character but a tab, so a client's input cannot forge a field.
  // Content-Length, Transfer-Encoding and Connection are the server's, but for "Connection: close".
  void AddField(std::string_view name, std::string_view value);
  // The length of a body that will be written in pieces. Without it the body is chunked.
  void SetLength(std::uint64_t length);

  // Sends the body, or the rest of it, and completes the response. A whole body is UTF-8 text/plain
  // unless it has a Content-Type.
  absl::Status Send(std::string_view body = {});

  // A complete response whose body is one line: "404 Not Found: no such user".
  absl::Status SendStatus(int status, std::string_view detail = {});

  // Sends a piece of the body, after the head if that has not gone. An empty one sends just the
  // head. A response that has no body is complete then, which ends an endless stream to a HEAD.
  absl::Status Write(std::string_view piece);

  // Write for part of a file, without copying it. DataLoss if the file is too short.
  absl::Status WriteFile(int fd, std::uint64_t offset, std::uint64_t size);

  // Waits until the kernel has all that has been sent. A handler needs this only before it ends or
  // replaces the process, or to learn whether its client had gone.
  absl::Status Flush();

  // Sends a response from 102 to 199 ahead of the real one, unless the client speaks HTTP/1.0.
  absl::Status SendInterim(int status, std::span<const Field> fields = {});

  // Answers a request that has "Upgrade" and no body with 101. From then on Request::Read and Write
  // carry raw bytes, Read has no limit or timeout, and Send closes this direction.
  absl::Status SwitchProtocols(std::string_view protocol);

 private:
  friend class internal::Connection;
  friend class internal::FileServer;

  enum class State : std::uint8_t { kUnsent, kSending, kComplete, kBroken };
  enum class Framing : std::uint8_t { kNone, kLength, kChunked, kUntilClose };

  class Lead;

  explicit Response(Request& request);

  // Whether a 200 that was prepared in advance, all but its Connection field, suits this request.
  bool CanSendPrepared() const;
  absl::Status SendPrepared(std::string_view whole, std::size_t body_size,
                            std::shared_ptr<const void> owner);

  // Forgets what the handler set, to answer in its place.
  void Reset();

  bool CheckUnsent();
  absl::Status Put(std::string_view piece, bool last);
  absl::Status BeginPiece(std::uint64_t size, bool last, Lead& lead);
  std::string_view SettleConnection();
  void ComposeHead(Lead& lead);
  std::string_view PieceEnd(std::uint64_t size, bool last) const;
  bool Completes(std::uint64_t size, bool last) const;
  bool Transmit(std::initializer_list<std::string_view> pieces, bool completes);
  absl::Status EndPiece(bool sent, std::uint64_t size, bool last);

  Request& request_;
  internal::Client& client_;
  std::optional<std::uint64_t> length_;
  std::uint64_t body_bytes_ = 0;  // Sent so far.
  const char* mistake_ = nullptr;
  int status_ = 200;
  State state_ = State::kUnsent;
  Framing framing_ = Framing::kNone;
  bool closes_ = false;
  bool has_date_ = false;
  bool has_type_ = false;
  bool is_plain_text_ = false;
};

}  // namespace uk::http

#endif  // UK_HTTPD_RESPONSE_H_
