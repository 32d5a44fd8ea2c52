#include "uk/httpd/internal/forwarding.h"

#include <algorithm>

#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http::internal {
namespace {

constexpr std::string_view kHopByHop[] = {
    "Connection", "Content-Length",     "Keep-Alive",          "TE",
    "Trailer",    "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection",
    "Upgrade",    "Transfer-Encoding"};

constexpr int kMaxHops = 32;

std::string Lowered(std::string_view text) {
  std::string lowered(text);
  std::transform(lowered.begin(), lowered.end(), lowered.begin(), ToLower);
  return lowered;
}

// Writes the client's list and then `last` as one line: many servers read only the first of
// several.
void AppendExtendedList(std::string& out, const Fields& fields, std::string_view name,
                        std::string_view last) {
  Append(out, name, ": ");
  for (const Field& field : fields) {
    if (EqualsIgnoreCase(field.name, name) && !field.value.empty()) Append(out, field.value, ", ");
  }
  Append(out, last, kCrlf);
}

}  // namespace

EndToEndFilter::EndToEndFilter(const Fields& fields) {
  for (Field field : fields) {
    if (!EqualsIgnoreCase(field.name, "Connection")) continue;
    while (!field.value.empty()) {
      const std::string_view name = TakeElement(field.value);
      if (!EqualsIgnoreCase(name, "keep-alive")) listed_.insert(Lowered(name));
    }
  }
}

bool EndToEndFilter::Passes(std::string_view name) const {
  for (const std::string_view hop_by_hop : kHopByHop) {
    if (EqualsIgnoreCase(name, hop_by_hop)) return false;
  }
  return listed_.empty() || !listed_.contains(Lowered(name));
}

std::optional<std::string_view> RequestedUpgrade(const Request& request) {
  const Fields& fields = request.fields();
  const std::optional<std::string_view> protocols = fields.Find("Upgrade");
  // Over HTTP/2 the client could ask the upstream for any path, past this gateway's prefix.
  if (!protocols || !fields.Lists("Connection", "upgrade") || request.minor_version() == 0 ||
      request.body_length() != 0 || Lowered(*protocols).find("h2") != std::string::npos) {
    return std::nullopt;
  }
  return protocols;
}

std::optional<std::uint64_t> ForwardsLeft(const Request& request) {
  if (request.method() != "OPTIONS" && request.method() != "TRACE") return std::nullopt;
  return ParseNumber(request.fields().Find("Max-Forwards").value_or(""));
}

bool IsLooping(const Request& request) {
  const std::string_view via = request.fields().Find("Via").value_or("");
  return std::count(via.begin(), via.end(), ',') >= kMaxHops;
}

bool StaysUnderPrefix(const Request& request) {
  std::string_view target = request.target();
  const std::string_view sent = TakeUntil(target, '?');
  const std::string_view prefix = request.prefix();
  if (Climbs(sent)) return false;
  if (prefix.empty()) return true;
  // As many segments as the prefix has must spell it: not "//api", nor "/api%2Fa".
  std::size_t end = 0;
  for (auto count = std::count(prefix.begin(), prefix.end(), '/'); count > 0; --count) {
    if (end == std::string_view::npos) return false;
    end = sent.find('/', end + 1);
  }
  std::string storage;
  return NormalizePath(sent.substr(0, end), storage) == prefix;
}

void AppendUpstreamHead(std::string& out, const Request& request, std::string_view authority) {
  const Fields& fields = request.fields();
  Append(out, request.method(), request.target().starts_with('/') ? " " : " /", request.target(),
         " HTTP/1.1\r\nHost: ", request.host().empty() ? authority : request.host(), kCrlf);

  const EndToEndFilter filter(fields);
  const std::optional<std::uint64_t> forwards = ForwardsLeft(request);
  for (const auto [name, value] : fields) {
    const bool rewritten = EqualsIgnoreCase(name, "Host") || EqualsIgnoreCase(name, "Expect") ||
                           EqualsIgnoreCase(name, "Via") ||
                           EqualsIgnoreCase(name, "X-Forwarded-For") ||
                           (forwards && EqualsIgnoreCase(name, "Max-Forwards"));
    if (!rewritten && filter.Passes(name)) Append(out, name, ": ", value, kCrlf);
  }
  AppendExtendedList(out, fields, "Via", ViaEntry(request.minor_version()));
  AppendExtendedList(out, fields, "X-Forwarded-For",
                     request.client().empty() ? "unknown" : request.client());
  if (forwards) Append(out, "Max-Forwards: ", Digits(*forwards - 1), kCrlf);
  if (const std::optional<std::string_view> protocols = RequestedUpgrade(request)) {
    Append(out, "Connection: upgrade\r\nUpgrade: ", *protocols, kCrlf);
  }
  if (const std::optional<std::uint64_t> length = request.body_length(); !length) {
    out += "Transfer-Encoding: chunked\r\n";
  } else if (*length > 0 || fields.Find("Content-Length")) {
    Append(out, "Content-Length: ", Digits(*length), kCrlf);
  }
  out += kCrlf;
}

}  // namespace uk::http::internal
