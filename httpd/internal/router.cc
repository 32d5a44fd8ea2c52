#include "uk/httpd/internal/router.h"

#include <algorithm>
#include <utility>

#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {

absl::Status Router::Add(std::string_view prefix, Handler handler) {
  const std::string subject = Concat("the prefix '", prefix, "'");
  std::string storage;
  std::optional<std::string_view> normal = NormalizePath(prefix, storage);
  if (!prefix.starts_with('/') || prefix.find_first_of("?#") != std::string_view::npos || !normal) {
    return absl::InvalidArgumentError(subject + " is not a path that starts with a slash");
  }
  if (!handler) return absl::InvalidArgumentError(subject + " was given an empty handler");
  if (normal->ends_with('/')) normal->remove_suffix(1);
  if (const Route* route = Find(*normal); route != nullptr && route->prefix == *normal) {
    return absl::AlreadyExistsError(subject + " is used twice");
  }
  const auto shorter = std::find_if(routes_.begin(), routes_.end(), [&](const Route& route) {
    return route.prefix.size() < normal->size();
  });
  routes_.insert(shorter, {std::string(*normal), std::move(handler)});
  return absl::OkStatus();
}

}  // namespace uk::http::internal
