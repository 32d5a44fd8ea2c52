// A handler that passes requests on to another server.
//
//   absl::StatusOr<uk::http::Handler> api = uk::http::ProxyHandler("http://127.0.0.1:9000");
//   if (!api.ok()) return api.status();
//   server.Handle("/api", *api);
//
// The target and Host go on as they came, prefix included, with Via and X-Forwarded-For extended.
// Bodies stream both ways at once, and Upgrade passes through. An upstream that is down or answers
// badly gives 502, and one that is slow 504. An idempotent request with at most 16 KiB of body is
// tried once more if a pooled connection turns out to be closed.

#ifndef UK_HTTPD_PROXY_H_
#define UK_HTTPD_PROXY_H_

#include <cstddef>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "uk/httpd/handler.h"

namespace uk::http {

struct ProxyOptions {
  // How long the upstream may take to accept, to take or to send anything, and how long an upgraded
  // connection may be silent in both directions.
  absl::Duration timeout = absl::Seconds(60);

  // Idle connections that each cpu_vp keeps for reuse.
  std::size_t max_idle = 256;
};

// `url` is "http://HOST" or "http://HOST:PORT".
absl::StatusOr<Handler> ProxyHandler(std::string_view url, const ProxyOptions& options = {});

}  // namespace uk::http

#endif  // UK_HTTPD_PROXY_H_
