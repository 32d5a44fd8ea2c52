#ifndef UK_SYSCALLS_INTERNAL_HOST_PORT_H_
#define UK_SYSCALLS_INTERNAL_HOST_PORT_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace uk::internal {

inline constexpr std::string_view kUnixPrefix = "unix:";

struct HostPort {
  std::string host;  // Without brackets.
  std::uint16_t port = 0;
  bool bracketed = false;
};

absl::StatusOr<HostPort> SplitHostPort(std::string_view text);

// `text` in quotes, with control characters escaped, for an error message.
std::string Quoted(std::string_view text);

// InvalidArgument, saying that `text` is no address `because` of this.
absl::Status BadAddress(std::string_view text, const char* because);

}  // namespace uk::internal

#endif  // UK_SYSCALLS_INTERNAL_HOST_PORT_H_
