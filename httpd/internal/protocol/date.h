// Dates in header fields (RFC 9110, section 5.6.7) and in the access log. All are in UTC.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_DATE_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_DATE_H_

#include <ctime>
#include <optional>
#include <string>
#include <string_view>

namespace uk::http::internal {

// "Sun, 06 Nov 1994 08:49:37 GMT". A time that four digits cannot hold is clamped.
void AppendHttpDate(std::string& out, time_t time);
// The present one. Copy it before the thread can be suspended.
[[gnu::noinline]] std::string_view HttpDateNow();

// "06/Nov/1994:08:49:37 +0000".
void AppendLogDate(std::string& out, time_t time);

// Takes the form above and both obsolete ones. `now` gives a two-digit year its century.
std::optional<time_t> ParseHttpDate(std::string_view text, time_t now);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_DATE_H_
