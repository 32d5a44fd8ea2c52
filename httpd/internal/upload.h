// Copies what a client sends to the upstream, on a thread of its own. The handler's thread is then
// free to copy the other way, which an upstream that answers as it reads depends on.

#ifndef UK_HTTPD_INTERNAL_UPLOAD_H_
#define UK_HTTPD_INTERNAL_UPLOAD_H_

#include <atomic>

#include "absl/status/status.h"
#include "uk/httpd/internal/threads.h"
#include "uk/httpd/request.h"
#include "uk/sync/coarse_timeout.h"
#include "uk/syscalls/buffered_socket.h"

namespace uk::http::internal {

class Upload {
 public:
  enum class Kind { kLength, kChunked, kTunnel };

  absl::Status Start(Kind kind, Request& request, BufferedSocket& upstream);

  // Whether the upstream's silence since the last call is excused. The upstream may wait for all of
  // a body, which has timeouts of its own; a tunnel is alive while either direction is.
  bool KeepsAlive();

  // The client's side failed. The upstream's socket is then shut down, so it never sees an end.
  bool failed() const { return state_.load() == State::kFailed; }

  // Waits for a tunnel's client to close its direction, or to fall silent.
  void AwaitEnd(const CoarseTimeout& timeout);

  // Ends it. Returns whether everything was sent, which is so if it was never started.
  bool Stop();

 private:
  enum class State { kComplete, kCopying, kCut, kFailed };

  State Copy(Request& request, BufferedSocket& upstream);

  Kind kind_ = Kind::kLength;
  std::atomic<State> state_{State::kComplete};
  std::atomic<bool> progressed_{false};
  Companion thread_;
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_UPLOAD_H_
