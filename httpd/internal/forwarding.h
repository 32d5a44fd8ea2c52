// What a gateway changes in the messages that it passes on (RFC 9110, section 7.6).

#ifndef UK_HTTPD_INTERNAL_FORWARDING_H_
#define UK_HTTPD_INTERNAL_FORWARDING_H_

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "uk/httpd/fields.h"
#include "uk/httpd/request.h"

namespace uk::http::internal {

// Tells the fields of a message that go on from those that describe one connection or its framing.
class EndToEndFilter {
 public:
  explicit EndToEndFilter(const Fields& fields);

  bool Passes(std::string_view name) const;

 private:
  std::set<std::string> listed_;  // What Connection names, in lower case.
};

// This gateway's entry in Via, for a message that came as HTTP/1.`minor_version`.
constexpr std::string_view ViaEntry(int minor_version) {
  return minor_version == 0 ? "1.0 httpd" : "1.1 httpd";
}

// The protocols to which the client asks to switch, if the upstream may be asked too.
std::optional<std::string_view> RequestedUpgrade(const Request& request);

// How many more gateways the request may pass, if it says so.
std::optional<std::uint64_t> ForwardsLeft(const Request& request);

// Whether it has passed so many that it must be going round in a circle.
bool IsLooping(const Request& request);

// Whether any upstream would take the target, as it was sent, to lie under the handler's prefix.
bool StaysUnderPrefix(const Request& request);

// `authority` stands in for a missing Host.
void AppendUpstreamHead(std::string& out, const Request& request, std::string_view authority);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_FORWARDING_H_
