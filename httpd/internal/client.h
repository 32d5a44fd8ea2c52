// What the requests and responses of one connection share.

#ifndef UK_HTTPD_INTERNAL_CLIENT_H_
#define UK_HTTPD_INTERNAL_CLIENT_H_

#include <atomic>
#include <string>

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
  const CoarseTimeout send_timeout{options.send_timeout};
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
  std::string output{};  // A response's head while it is composed. Kept for its capacity.
  std::string host{};
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_CLIENT_H_
