#ifndef UK_HTTPD_INTERNAL_PROTOCOL_MIME_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_MIME_H_

#include <string_view>

namespace uk::http::internal {

// The Content-Type of a file, by its extension in any case. The table is built in because
// /etc/mime.types is missing from most containers, and out of date on many hosts.
std::string_view MediaType(std::string_view path);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_MIME_H_
