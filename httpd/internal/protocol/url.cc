#include "uk/httpd/internal/protocol/url.h"

#include <arpa/inet.h>
#include <netinet/in.h>

#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {
namespace {

// A name may also hold a comma, but in a Host field that is two hosts that some hop has joined.
constexpr ByteSet kHostBytes = ByteSet::AlphanumericAnd("-._~!$&'()*+;=");
constexpr ByteSet kPathBytes = ByteSet::AlphanumericAnd("-._~/");
constexpr ByteSet kQueryBytes = ByteSet::AlphanumericAnd("-._~!$&'()*+,;=:@/?%");

std::optional<char> TakeEscape(std::string_view& text) {
  if (text.size() < 3 || text[0] != '%' || !kHexDigits.HasAll(text.substr(1, 2))) {
    return std::nullopt;
  }
  const auto byte = static_cast<char>(HexValue(text[1]) * 16 + HexValue(text[2]));
  text.remove_prefix(3);
  return byte;
}

std::optional<std::string> Decode(std::string_view text) {
  std::string decoded;
  decoded.reserve(text.size());
  while (!text.empty()) {
    if (text.front() != '%') {
      decoded += text.front();
      text.remove_prefix(1);
    } else if (const std::optional<char> byte = TakeEscape(text)) {
      decoded += *byte;
    } else {
      return std::nullopt;
    }
  }
  if (decoded.find('\0') != std::string::npos) return std::nullopt;
  return decoded;
}

// True of nearly every path, and cheap to see.
bool IsPlain(std::string_view path) {
  static constexpr ByteSet kInSegment =
      ByteSet().With(1, '%' - 1).With('%' + 1, '.').With('0', 0xff);
  if (!path.starts_with('/')) return false;
  while (TakePrefix(path, "/")) {
    if (path.starts_with('/') || path.starts_with('.')) return false;
    kInSegment.Take(path);
  }
  return path.empty();
}

bool IsIpv6Address(std::string_view text) {
  static constexpr ByteSet kBytes = kHexDigits.With(':', ':').With('.', '.');
  char terminated[INET6_ADDRSTRLEN] = {};
  in6_addr address;
  return kBytes.HasAll(text) && text.copy(terminated, sizeof(terminated) - 1) == text.size() &&
         inet_pton(AF_INET6, terminated, &address) == 1;
}

}  // namespace

std::optional<Authority> ParseAuthority(std::string_view text) {
  Authority authority;
  if (TakePrefix(text, "[")) {
    if (text.find(']') == std::string_view::npos) return std::nullopt;
    authority.host = TakeUntil(text, ']');
    if (!IsIpv6Address(authority.host)) return std::nullopt;
  } else {
    const std::string_view whole = text;
    do {
      kHostBytes.Take(text);
    } while (TakeEscape(text));
    authority.host = whole.substr(0, whole.size() - text.size());
  }
  if (TakePrefix(text, ":")) authority.port = kDigits.Take(text);
  if (authority.host.empty() || !text.empty()) return std::nullopt;
  return authority;
}

bool IsAuthority(std::string_view text) {
  std::string_view rest = text;
  const bool has_host = !kHostBytes.Take(rest).empty();
  if (TakePrefix(rest, ":")) kDigits.Take(rest);
  return (has_host && rest.empty()) || ParseAuthority(text).has_value();
}

std::optional<std::string_view> NormalizePath(std::string_view encoded, std::string& storage) {
  if (IsPlain(encoded)) return encoded;
  const std::optional<std::string> decoded = Decode(encoded);
  if (!decoded) return std::nullopt;
  storage.clear();
  bool directory = true;
  for (std::string_view rest = *decoded; !rest.empty();) {
    const std::string_view segment = TakeUntil(rest, '/');
    directory = segment.empty() || segment == "." || segment == "..";
    if (!directory) {
      Append(storage, "/", segment);
    } else if (segment == "..") {
      if (storage.empty()) return std::nullopt;
      storage.resize(storage.rfind('/'));
    }
  }
  if (directory || decoded->ends_with('/')) storage += '/';
  return storage;
}

bool Climbs(std::string_view encoded) {
  if (IsPlain(encoded) && encoded.find('\\') == std::string_view::npos) return false;
  std::optional<std::string> decoded = Decode(encoded);
  if (!decoded) return true;
  // Windows servers split at a backslash, and servlet containers drop ";parameters".
  std::replace(decoded->begin(), decoded->end(), '\\', '/');
  for (std::string_view rest = *decoded; !rest.empty();) {
    std::string_view segment = TakeUntil(rest, '/');
    if (TakeUntil(segment, ';') == "..") return true;
  }
  return false;
}

bool IsHidden(std::string_view path) {
  static constexpr std::string_view kWellKnown = "/.well-known";
  if (IsAtOrBelow(path, kWellKnown)) path.remove_prefix(kWellKnown.size());
  return path.find("/.") != std::string_view::npos;
}

std::string EncodePath(std::string_view path) {
  std::string encoded;
  AppendEscaped(encoded, path, kPathBytes, "%");
  return encoded;
}

std::string EncodeQuery(std::string_view query) {
  std::string encoded;
  AppendEscaped(encoded, query, kQueryBytes, "%");
  return encoded;
}

}  // namespace uk::http::internal
