// What the requests and responses of one connection share.

#ifndef UK_HTTPD_INTERNAL_CLIENT_H_
#define UK_HTTPD_INTERNAL_CLIENT_H_

#include <atomic>
#include <cstdint>
#include <string>

#include "uk/httpd/internal/scratch_text.h"
#include "uk/httpd/server_options.h"
#include "uk/sync/coarse_timeout.h"
#include "uk/syscalls/buffered_socket.h"

namespace uk::http::internal {

// The same for all of a server's connections.
struct Policy {
  explicit Policy(ServerOptions given) : options(std::move(given)) {}

  const ServerOptions options;
  const CoarseTimeout idle_timeout{options.idle_timeout};
  const CoarseTimeout head_timeout{options.head_timeout};
  const CoarseTimeout body_timeout{options.body_timeout};
  // The parsers have limits of their own.
  const BufferOptions buffers{.max_read = SIZE_MAX, .send_timeout = options.send_timeout};
  std::atomic<bool> stopping{false};
};

struct Client {
  // Asked of the kernel when first needed.
  const std::string& Host() {
    if (host.empty()) host = wire.socket().peer_address().host();
    return host;
  }

  const Policy& policy;
  BufferedSocket wire;
  ScratchText fields{};  // Those that a handler has added to its response.
  std::string host{};
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_CLIENT_H_
