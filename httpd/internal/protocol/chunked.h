// Decodes the chunked transfer coding (RFC 9112, section 7.1), in place.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_CHUNKED_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_CHUNKED_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "uk/httpd/internal/protocol/status.h"

namespace uk::http::internal {

// Extensions and trailer fields are checked and then dropped.
class ChunkedDecoder {
 public:
  // The longest size line or trailer field. Decode never waits for more input than this.
  static constexpr size_t kMaxLine = 8192;

  struct Result {
    size_t consumed = 0;    // The caller passes the rest again, with more behind it.
    std::string_view data;  // The data of every chunk consumed, moved together within the input.
  };

  // Goes as far as it can: to the end of the body, to a fault, or to an unfinished line.
  Result Decode(std::span<char> input);

  bool done() const { return state_ == kDone; }
  Refusal refusal() const { return refusal_; }

 private:
  enum State { kSize, kData, kDataEnd, kTrailer, kDone };

  bool DecodeFraming(std::string_view& input);
  Refusal DecodeSize(std::string_view line);

  State state_ = kSize;
  uint64_t remaining_ = 0;
  // What extensions, zero padding and trailers may still take. Each byte of data adds one, so a
  // limit on the decoded body is also a limit on the bytes read.
  int64_t allowance_ = 32768;
  Refusal refusal_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_CHUNKED_H_
