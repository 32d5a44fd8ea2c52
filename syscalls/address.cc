#include "uk/syscalls/address.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/un.h>

#include <algorithm>
#include <cstddef>
#include <cstring>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "uk/syscalls/internal/host_port.h"

namespace uk {
namespace {

using internal::BadAddress;

constexpr socklen_t kPathOffset = offsetof(sockaddr_un, sun_path);

template <typename T>
Address From(const T& address, std::size_t size = sizeof(T)) {
  return {reinterpret_cast<const sockaddr*>(&address), static_cast<socklen_t>(size)};
}

template <typename T>
T As(const sockaddr_storage& storage) {
  T address;
  std::memcpy(&address, &storage, sizeof address);
  return address;
}

absl::StatusOr<Address> ParseUnix(std::string_view text) {
  const std::string_view path = text.substr(internal::kUnixPrefix.size());
  const bool abstract = path.starts_with('@');
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty()) return BadAddress(text, "the path is empty");
  if (path.size() >= sizeof address.sun_path) {
    return BadAddress(text, "the path is longer than 107 bytes");
  }
  if (!abstract && path.find('\0') != std::string_view::npos) {
    return BadAddress(text, "the path has a zero byte");
  }
  path.copy(address.sun_path, path.size());
  if (abstract) address.sun_path[0] = '\0';
  return From(address, kPathOffset + path.size() + (abstract ? 0 : 1));
}

absl::StatusOr<Address> ParseIpv6(std::string_view text, const internal::HostPort& parts) {
  sockaddr_in6 address{.sin6_family = AF_INET6, .sin6_port = htons(parts.port)};
  const std::size_t percent = parts.host.find('%');
  if (inet_pton(AF_INET6, parts.host.substr(0, percent).c_str(), &address.sin6_addr) != 1) {
    return BadAddress(text, "the brackets do not hold an IPv6 address");
  }
  if (percent != std::string::npos) {
    const std::string zone = parts.host.substr(percent + 1);
    if (!absl::SimpleAtoi(zone, &address.sin6_scope_id)) {
      address.sin6_scope_id = if_nametoindex(zone.c_str());
    }
    if (address.sin6_scope_id == 0) return BadAddress(text, "there is no such network interface");
  }
  return From(address);
}

}  // namespace

Address::Address(const sockaddr* address, socklen_t size)
    : size_(address != nullptr ? std::min<socklen_t>(size, sizeof storage_) : 0) {
  if (size_ != 0) std::memcpy(&storage_, address, size_);
}

absl::StatusOr<Address> Address::Parse(std::string_view text) {
  if (text.starts_with(internal::kUnixPrefix)) return ParseUnix(text);
  const absl::StatusOr<internal::HostPort> parts = internal::SplitHostPort(text);
  if (!parts.ok()) return parts.status();
  if (parts->bracketed) return ParseIpv6(text, *parts);
  sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(parts->port)};
  if (inet_pton(AF_INET, parts->host.c_str(), &address.sin_addr) != 1) {
    return BadAddress(text, "the host is not a numeric IP address");
  }
  return From(address);
}

std::string Address::host() const {
  char text[INET6_ADDRSTRLEN] = "";
  if (family() == AF_INET) {
    const auto address = As<sockaddr_in>(storage_);
    return inet_ntop(AF_INET, &address.sin_addr, text, sizeof text);
  }
  if (family() == AF_INET6) {
    const auto address = As<sockaddr_in6>(storage_);
    inet_ntop(AF_INET6, &address.sin6_addr, text, sizeof text);
    return address.sin6_scope_id == 0 ? text : absl::StrCat(text, "%", address.sin6_scope_id);
  }
  if (family() != AF_UNIX || size_ <= kPathOffset) return "";
  std::string path(reinterpret_cast<const char*>(&storage_) + kPathOffset, size_ - kPathOffset);
  if (path[0] == '\0') {
    path[0] = '@';
  } else {
    path.resize(std::strlen(path.c_str()));
  }
  return path;
}

int Address::port() const {
  if (family() == AF_INET) return ntohs(As<sockaddr_in>(storage_).sin_port);
  return family() == AF_INET6 ? ntohs(As<sockaddr_in6>(storage_).sin6_port) : 0;
}

std::string Address::ToString() const {
  if (family() == AF_INET) return absl::StrCat(host(), ":", port());
  if (family() == AF_INET6) return absl::StrCat("[", host(), "]:", port());
  return family() == AF_UNIX ? std::string(internal::kUnixPrefix) + host() : "";
}

bool operator==(const Address& a, const Address& b) {
  if (a.family() != b.family()) return false;
  // Padding, an IPv6 flow label and a path's closing zero are no part of an address.
  const bool known = a.family() == AF_INET || a.family() == AF_INET6 || a.family() == AF_UNIX;
  return known ? a.port() == b.port() && a.host() == b.host()
               : a.size_ == b.size_ && std::memcmp(&a.storage_, &b.storage_, a.size_) == 0;
}

}  // namespace uk
