// The head of an HTTP/1.1 message (RFC 9112): finding its end, then parsing it.
//
// Only the scanner sees partial input, and it keeps nothing but offsets. The parsers are pure
// functions of a whole head, so how the bytes arrived cannot change what they mean. Wherever the
// RFC lets a recipient either repair or refuse, they refuse: two hops that repair differently are
// what request smuggling is made of.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_HEAD_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_HEAD_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "uk/httpd/fields.h"
#include "uk/httpd/internal/protocol/status.h"

namespace uk::http::internal {

class HeadScanner {
 public:
  // Both limits count line ends, and any empty lines before the message.
  HeadScanner(size_t max_first_line, size_t max_head)
      : max_first_line_(max_first_line), max_head_(max_head) {}

  // `input` is all that has arrived since the last message, and may move between calls. Each byte
  // is looked at once. Returns false while more is needed, which is never past `max_head` bytes.
  bool Scan(std::string_view input);

  // Once Scan has returned true: what is wrong, or else the length of the head.
  Refusal refusal() const { return refusal_; }
  size_t size() const { return scanned_; }

 private:
  enum class Line { kUnfinished, kMalformed, kEmpty, kFull };

  Line ScanLine(std::string_view window);
  bool Refuse(int status, const char* why);

  const size_t max_first_line_;
  const size_t max_head_;
  size_t scanned_ = 0;
  size_t line_start_ = 0;
  bool in_fields_ = false;
  Refusal refusal_;
};

// How the end of a body is found.
struct Framing {
  enum Kind { kLength, kChunked, kUntilClose };

  Kind kind = kLength;
  uint64_t length = 0;

  bool empty() const { return kind == kLength && length == 0; }
};

struct RequestHead {
  std::string_view line;  // Set even if the request is refused, for the log.
  std::string_view method;
  std::string_view target;  // Path and query, still encoded; or "*". The path may be empty.
  std::string_view host;    // From the target if that is absolute, else from Host.
  Fields fields;
  Framing framing;
  int minor_version = 1;  // 0 or 1.
  bool keep_alive = false;
  bool expects_continue = false;
  bool conditional = false;  // It has Range or an If- field.
};

struct ResponseHead {
  int status = 0;
  int minor_version = 1;
  Fields fields;
  Framing framing;
  std::optional<uint64_t> content_length;  // As declared, also when no body follows.
  bool keep_alive = false;
};

// `text` is a head that HeadScanner accepted, and `head` is new. It will point into `text`.
Refusal ParseRequestHead(std::string_view text, RequestHead& head);
Refusal ParseResponseHead(std::string_view text, bool answers_head, ResponseHead& head);

// Splits a "name: value" line that has no line end, or returns nothing if it is malformed.
std::optional<Field> ParseFieldLine(std::string_view line);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_HEAD_H_
