// Takes the body of a request or a response off a socket, piece by piece.

#ifndef UK_HTTPD_INTERNAL_BODY_READER_H_
#define UK_HTTPD_INTERNAL_BODY_READER_H_

#include <cstdint>
#include <string_view>

#include "uk/httpd/internal/protocol/chunked.h"
#include "uk/httpd/internal/protocol/head.h"
#include "uk/sync/deadline.h"

namespace uk {
class BufferedSocket;
}  // namespace uk

namespace uk::http::internal {

// A piece points into the socket's buffer, and lasts until the next call.
class BodyReader {
 public:
  BodyReader() = default;
  explicit BodyReader(Framing framing) : left_(framing) {}

  bool done() const { return left_.empty(); }
  // Whether the rest is known to be no longer than `size`.
  bool EndsWithin(std::uint64_t size) const {
    return left_.kind == Framing::kLength && left_.length <= size;
  }
  // What is wrong with its chunks.
  Refusal refusal() const { return chunks_.refusal(); }

  // What has arrived already, which may be nothing.
  std::string_view Take(BufferedSocket& wire);

  // Waits for a piece, which is empty only at the end. Returns 0, the errno of the receive, EBADMSG
  // for a refusal, or ECONNRESET if the stream ends before the body does.
  int Read(BufferedSocket& wire, Deadline deadline, std::string_view& piece);

 private:
  Framing left_;
  ChunkedDecoder chunks_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_BODY_READER_H_
