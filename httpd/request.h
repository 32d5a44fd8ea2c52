// A request, as its handler sees it. Every view lasts until the handler returns.
//
//   for (;;) {
//     absl::StatusOr<std::string_view> piece = request.Read();
//     if (!piece.ok()) return piece.status();
//     if (piece->empty()) break;
//     Store(*piece);
//   }
//
// One thread may read the body while another writes the response.

#ifndef UK_HTTPD_REQUEST_H_
#define UK_HTTPD_REQUEST_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "uk/httpd/fields.h"
#include "uk/httpd/internal/body_reader.h"
#include "uk/httpd/internal/protocol/head.h"
#include "uk/httpd/version.h"
#include "uk/sync/mutex.h"

namespace uk::http {
namespace internal {
struct Client;
class Connection;
}  // namespace internal

class Request {
 public:
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;

  std::string_view method() const { return head_.method; }

  // The path and query as they were sent: "/docs/a%20b?x=1".
  std::string_view target() const { return head_.target; }
  // Decoded, with no empty, "." or ".." segment: "/docs/a b". It starts with a slash.
  std::string_view path() const { return path_; }
  // The start of the path that chose the handler, with no slash at its end: "/docs", or "" for "/".
  std::string_view prefix() const { return path_.substr(0, prefix_size_); }
  // What follows the "?", still encoded: "x=1".
  std::string_view query() const;

  // With the port, if the client gave one. Empty if it named no host, as HTTP/1.0 allows.
  std::string_view host() const { return head_.host; }
  // 0 for HTTP/1.0, and 1 for HTTP/1.1.
  int minor_version() const { return head_.minor_version; }
  const Fields& fields() const { return head_.fields; }

  // The client's IP address. Empty if it has none, or has already reset the connection.
  std::string_view client() const;

  // Zero if there is no body, and nothing if it is chunked.
  std::optional<std::uint64_t> body_length() const;

  // Waits for the next piece of the body, which lasts until the next call and is empty only at the
  // end. The first call answers "Expect: 100-continue". A body need not be read.
  //
  // The errors are InvalidArgument (malformed or cut off), DeadlineExceeded, ResourceExhausted
  // (over the limit) and Cancelled. If the handler then returns, the client gets 400, 408 or 413.
  absl::StatusOr<std::string_view> Read();

  // The rest of the body, which must be at most `limit` bytes.
  absl::StatusOr<std::string> ReadAll(std::size_t limit = 1 << 20);

 private:
  friend class Response;
  friend class internal::Connection;

  // An unread body of up to this size is skipped, to keep the connection.
  static constexpr std::uint64_t kMaxSkip = 64 << 10;

  explicit Request(internal::Client& client) : client_(client) {}

  internal::Refusal Parse(std::string_view head, std::size_t bytes_behind);
  absl::Status Refuse(internal::Refusal refusal);
  bool SkipBody();
  // Returns whether the client was still waiting to be told to send the body.
  bool WithholdContinue();

  internal::Client& client_;
  internal::RequestHead head_;
  std::string_view path_;
  std::size_t prefix_size_ = 0;
  std::string path_storage_;
  bool is_followed_ = false;  // It has come whole, and so has the start of the next.

  // The reader's.
  internal::BodyReader body_;
  std::uint64_t received_ = 0;
  internal::Refusal refusal_;
  bool switched_ = false;  // The body is another protocol's stream.

  // Between the reader and the writer.
  std::atomic<bool> can_skip_body_{false};
  Mutex interim_mutex_;  // Held to send a 1xx response.
  bool continue_settled_ UK_GUARDED_BY(interim_mutex_) = false;
};

}  // namespace uk::http

#endif  // UK_HTTPD_REQUEST_H_
