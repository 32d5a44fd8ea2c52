// Conditional requests and ranges (RFC 9110, sections 13 and 14).

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_CONDITIONAL_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_CONDITIONAL_H_

#include <cstdint>
#include <ctime>
#include <string>
#include <string_view>

#include "uk/httpd/fields.h"

namespace uk::http::internal {

// One version of a resource.
struct Version {
  std::string etag;  // Strong, with its quotes.
  time_t modified = 0;
  uint64_t size = 0;
};

// What to answer, and for 200 and 206 with which bytes.
struct Selection {
  int status = 200;  // 200, 206, 304, 412 or 416.
  uint64_t offset = 0;
  uint64_t length = 0;

  bool operator==(const Selection&) const = default;
};

// Applies a Range value to `size` bytes. Anything but one well-formed range of bytes selects the
// whole, as does any range of nothing.
Selection SelectRange(std::string_view range, uint64_t size);

// Applies the preconditions of a GET or HEAD request in the RFC's order, and then a GET's range.
Selection Select(const Fields& fields, bool is_get, const Version& version, time_t now);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_CONDITIONAL_H_
