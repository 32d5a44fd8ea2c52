#include "uk/httpd/internal/protocol/log_line.h"

#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {
namespace {

void AppendQuoted(std::string& out, std::string_view text) {
  static constexpr ByteSet kPlain = ByteSet().With(' ', '!').With('#', '[').With(']', '~');
  out += " \"";
  AppendEscaped(out, text.empty() ? "-" : text, kPlain, "\\x");
  out += '"';
}

}  // namespace

void AppendLogLine(std::string& out, const LogEntry& entry) {
  Append(out, entry.client.empty() ? "-" : entry.client, " - - [");
  AppendLogDate(out, entry.time);
  out += ']';
  AppendQuoted(out, entry.request_line);
  Append(out, " ", Digits(entry.status), " ", Digits(entry.body_bytes));
  AppendQuoted(out, entry.referer);
  AppendQuoted(out, entry.user_agent);
  out += '\n';
}

}  // namespace uk::http::internal
