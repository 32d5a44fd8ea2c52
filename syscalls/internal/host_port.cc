#include "uk/syscalls/internal/host_port.h"

#include <algorithm>
#include <charconv>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace uk::internal {

std::string Quoted(std::string_view text) {
  constexpr std::size_t kMaxShown = 300;
  return absl::StrCat("\"", absl::CHexEscape(std::string(text.substr(0, kMaxShown))),
                      text.size() > kMaxShown ? "...\"" : "\"");
}

absl::Status BadAddress(std::string_view text, const char* because) {
  return absl::InvalidArgumentError(absl::StrCat("bad address ", Quoted(text), ": ", because));
}

absl::StatusOr<HostPort> SplitHostPort(std::string_view text) {
  constexpr std::size_t kMaxHost = 255;
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    return BadAddress(text, "it needs the form host:port");
  }
  if (text.find("://") != std::string_view::npos) {
    return BadAddress(text, "it needs the form host:port, and is a URL");
  }
  HostPort parts;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, parts.port);
  if (error != std::errc() || stop != end) {
    return BadAddress(text, "the port must be a number from 0 to 65535");
  }
  std::string_view host = text.substr(0, colon);
  parts.bracketed = host.starts_with('[') && host.ends_with(']');
  if (parts.bracketed) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find_first_of(":[]") != std::string_view::npos) {
    return BadAddress(text, "an IPv6 address goes in brackets, as in [::1]:80");
  }
  if (host.size() > kMaxHost) return BadAddress(text, "the host is longer than 255 bytes");
  if (std::any_of(host.begin(), host.end(),
                  [](unsigned char c) { return c <= ' ' || c == 0x7f; })) {
    return BadAddress(text, "the host has a space or a control character");
  }
  parts.host = host;
  return parts;
}

}  // namespace uk::internal
