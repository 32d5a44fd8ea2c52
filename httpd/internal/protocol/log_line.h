// One line of the access log, in the combined format.

#ifndef UK_HTTPD_INTERNAL_PROTOCOL_LOG_LINE_H_
#define UK_HTTPD_INTERNAL_PROTOCOL_LOG_LINE_H_

#include <cstdint>
#include <ctime>
#include <string>
#include <string_view>

namespace uk::http::internal {

struct LogEntry {
  std::string_view client;
  time_t time = 0;
  std::string_view request_line;
  int status = 0;
  uint64_t body_bytes = 0;
  std::string_view referer;
  std::string_view user_agent;
};

// Quotes, backslashes and bytes that are not printable ASCII become \xHH, so a client can neither
// forge a field or a line nor send commands to the reader's terminal.
void AppendLogLine(std::string& out, const LogEntry& entry);

}  // namespace uk::http::internal

#endif  // UK_HTTPD_INTERNAL_PROTOCOL_LOG_LINE_H_
