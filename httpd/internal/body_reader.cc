#include "uk/httpd/internal/body_reader.h"

#include <algorithm>

#include "uk/syscalls/buffered_socket.h"

namespace uk::http::internal {
namespace {

// The least room to receive into, when a body is known to be long and when its length is unknown.
constexpr std::uint64_t kBulkRoom = 32 << 10;
constexpr std::uint64_t kStreamRoom = 16 << 10;

}  // namespace

std::string_view BodyReader::Take(BufferedSocket& wire) {
  if (left_.kind == Framing::kChunked) {
    const auto [consumed, data] = chunks_.Decode(wire.mutable_unread());
    wire.Consume(consumed);
    if (chunks_.done() && !refusal()) left_ = {};
    return data;
  }
  std::string_view piece = wire.unread();
  if (left_.kind == Framing::kLength) {
    piece = piece.substr(0, left_.length);
    left_.length -= piece.size();
  }
  wire.Consume(piece.size());
  return piece;
}

int BodyReader::Read(BufferedSocket& wire, Deadline deadline, std::string_view& piece) {
  for (;;) {
    piece = Take(wire);
    if (refusal()) return EBADMSG;
    if (!piece.empty() || done()) return 0;
    const bool sized = left_.kind == Framing::kLength;
    const ssize_t size =
        wire.Fill(deadline, sized ? std::min(left_.length, kBulkRoom) : kStreamRoom);
    if (size < 0) return errno;
    if (size == 0) {
      if (left_.kind != Framing::kUntilClose) return ECONNRESET;
      left_ = {};
    }
  }
}

}  // namespace uk::http::internal
