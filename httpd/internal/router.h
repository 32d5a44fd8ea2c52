// Chooses a handler by the longest prefix of a path.

#ifndef UK_HTTPD_INTERNAL_ROUTER_H_
#define UK_HTTPD_INTERNAL_ROUTER_H_

#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "uk/httpd/handler.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http::internal {

struct Route {
  std::string prefix;  // Normal, with no slash at its end.
  Handler handler;
};

class Router {
 public:
  absl::Status Add(std::string_view prefix, Handler handler);

  const Route* Find(std::string_view path) const {
    for (const Route& route : routes_) {
      if (IsAtOrBelow(path, route.prefix)) return &route;
    }
    return nullptr;
  }

 private:
  std::vector<Route> routes_;  // Longest first.
};

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_ROUTER_H_
