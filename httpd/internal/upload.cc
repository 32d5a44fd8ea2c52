#include "uk/httpd/internal/upload.h"

#include <sys/socket.h>

#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {

absl::Status Upload::Start(Kind kind, Request& request, BufferedSocket& upstream) {
  kind_ = kind;
  state_.store(State::kCopying);
  const ThreadOptions options = {.name = "upload", .placement = Placement::kLocal};
  return thread_.Start(CallerKind(), options, [this, &request, &upstream] {
    state_.store(Copy(request, upstream));
    if (failed()) upstream.socket().Shutdown(SHUT_RDWR);
  });
}

Upload::State Upload::Copy(Request& request, BufferedSocket& upstream) {
  for (;;) {
    const absl::StatusOr<std::string_view> piece = request.Read();
    if (!piece.ok()) return absl::IsCancelled(piece.status()) ? State::kCut : State::kFailed;
    // An empty piece makes the last chunk.
    const absl::Status sent = kind_ == Kind::kChunked
                                  ? upstream.Send({Digits(piece->size(), 16), kCrlf, *piece, kCrlf})
                                  : upstream.Send(*piece);
    if (!sent.ok()) return State::kCut;  // It may have answered, and that answer is still wanted.
    progressed_.store(true, std::memory_order_relaxed);
    if (piece->empty()) break;
  }
  if (kind_ == Kind::kTunnel) upstream.socket().Shutdown(SHUT_WR);
  return State::kComplete;
}

bool Upload::KeepsAlive() {
  const bool copying_body = kind_ != Kind::kTunnel && state_.load() == State::kCopying;
  return progressed_.exchange(false, std::memory_order_relaxed) || copying_body;
}

void Upload::AwaitEnd(const CoarseTimeout& timeout) {
  while (thread_.Wait(timeout.FromNow()) == WaitStatus::kTimedOut && KeepsAlive()) {
  }
}

bool Upload::Stop() {
  thread_.Stop();
  return state_.load() == State::kComplete;
}

}  // namespace uk::http::internal
