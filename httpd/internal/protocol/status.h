// Status codes, and the reason for refusing a message.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_STATUS_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_STATUS_H_

#include <string_view>

namespace uk::http::internal {

// Why a message cannot be taken, and the status that says so. False when nothing is wrong.
struct Refusal {
  int status = 0;
  const char* why = "";

  explicit operator bool() const { return status != 0; }
};

// "Not Found" for 404. Empty for a code that has no registered name.
std::string_view ReasonPhrase(int status);

// Whether a response with this status ends with its head, whatever its fields say.
constexpr bool IsBodiless(int status) { return status < 200 || status == 204 || status == 304; }

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_STATUS_H_
