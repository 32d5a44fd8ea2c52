// Hosts and paths in URLs (RFC 3986). A decoded path is bytes, in no particular encoding.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_URL_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_URL_H_

#include <optional>
#include <string>
#include <string_view>

namespace uk::http::internal {

struct Authority {
  std::string_view host;  // Not empty. An IPv6 address comes without its brackets.
  std::string_view port;  // Digits, or empty.
};

// Splits "host[:port]", or returns nothing if it is malformed or names a user.
std::optional<Authority> ParseAuthority(std::string_view text);
// Whether that succeeds. It is quicker for the usual name or number.
bool IsAuthority(std::string_view text);

// Decodes a path and then resolves its empty, "." and ".." segments. The result starts with a
// slash, and ends with one if the path names a directory. It is `encoded` itself when nothing had
// to change, and otherwise lives in `storage`. Returns nothing for a bad escape, a NUL, or a path
// that climbs above the root.
std::optional<std::string_view> NormalizePath(std::string_view encoded, std::string& storage);

// Whether the path has a ".." segment in any spelling that some server would resolve.
bool Climbs(std::string_view encoded);

// Whether a segment of a normal path starts with a dot, other than a leading /.well-known.
bool IsHidden(std::string_view path);

// Whether `path` is `prefix` or lies below it. `prefix` has no slash at its end.
constexpr bool IsAtOrBelow(std::string_view path, std::string_view prefix) {
  return path.starts_with(prefix) && (path.size() == prefix.size() || path[prefix.size()] == '/');
}

// Escapes everything in a decoded path but slashes and unreserved characters.
std::string EncodePath(std::string_view path);

// Escapes what a client left raw in a query and a URL may not hold. Escapes stay as they are.
std::string EncodeQuery(std::string_view query);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_URL_H_
