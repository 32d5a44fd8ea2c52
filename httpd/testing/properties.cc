#include "uk/httpd/testing/properties.h"

#include "uk/httpd/internal/protocol/conditional.h"
#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"
#include "uk/httpd/testing/message.h"

namespace uk::http::testing {
namespace {

bool Contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

// Whether llhttp 8.1 refuses `wire` for something that we accept on purpose.
bool IsKnownRefusal(std::string_view why, std::string_view wire) {
  // It has a list of methods, but any token is one.
  if (Contains(why, "METHOD") || Contains(why, "method")) return true;
  // HTTP/1.2 is to be read as HTTP/1.1.
  if (Contains(why, "HPE_INVALID_VERSION")) return true;
  // We take raw UTF-8 in a target, and any host that RFC 3986 allows.
  if (Contains(why, "HPE_INVALID_URL")) return true;
  // In chunk extensions it takes no space, no escape, and nothing after a value.
  return Contains(why, " chunk ") && Contains(wire, ";");
}

// llhttp 8.1 takes a tab after "chunked" or a length for part of the value, against RFC 9110.
bool HasTabInFraming(std::string_view wire) {
  while (!wire.empty()) {
    std::string_view line = internal::TakeLine(wire);
    if ((internal::TakePrefixIgnoreCase(line, "Content-Length:") ||
         internal::TakePrefixIgnoreCase(line, "Transfer-Encoding:")) &&
        Contains(line, "\t")) {
      return true;
    }
  }
  return false;
}

std::string CompareWithLlhttp(Kind kind, std::string_view wire, const Message& ours) {
  if (HasTabInFraming(wire)) return "";
  const Message theirs = ParseWithLlhttp(kind, wire);
  if (theirs.verdict == Message::kIncomplete) return "llhttp waits for more";
  if (theirs.verdict == Message::kRefused) {
    return IsKnownRefusal(theirs.why, wire) ? "" : "llhttp refuses it: " + theirs.why;
  }
  if (ours.size != theirs.size) return "llhttp ends the message elsewhere";
  if (ours.body != theirs.body) return "llhttp reads another body";
  if (ours.fields != theirs.fields) return "llhttp reads other fields";
  // We drop the scheme and host of an absolute target.
  if (ours.method != theirs.method || ours.status != theirs.status ||
      !theirs.target.ends_with(ours.target)) {
    return "llhttp reads another first line";
  }
  return "";
}

template <Kind kKind>
std::string CheckMessage(std::string_view wire) {
  const Message whole = ParseWithOurs(kKind, wire);
  for (const size_t step : {size_t{1}, wire.size() % 13 + 2, wire.size() / 2 + 1}) {
    if (ParseWithOurs(kKind, wire, step) != whole) return "the result depends on the split";
  }
  if (whole.verdict != Message::kAccepted) return "";
  for (const auto& [name, value] : whole.fields) {
    if ((name + value).find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
      return "a field holds a line end or a NUL";
    }
  }
  return CompareWithLlhttp(kKind, wire, whole);
}

std::string CheckChunks(std::string_view body) {
  return CheckMessage<Kind::kRequest>(
      internal::Concat("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n", body));
}

std::string CheckRange(std::string_view range) {
  for (const uint64_t size : {0UL, 1UL, 10UL, 5UL << 30}) {
    const auto [status, offset, length] = internal::SelectRange(range, size);
    const bool sound = (status == 200 && offset == 0 && length == size) || status == 416 ||
                       (status == 206 && length > 0 && offset < size && length <= size - offset);
    if (!sound) return "the selection is outside the file";
  }
  return "";
}

std::string CheckPath(std::string_view encoded) {
  std::string storage;
  const std::optional<std::string_view> path = internal::NormalizePath(encoded, storage);
  if (!path) return internal::Climbs(encoded) || Contains(encoded, {"\0", 1}) ? "" : "refused";
  const std::string closed = internal::Concat(*path, path->ends_with('/') ? "" : "/");
  if (!path->starts_with('/') || Contains(closed, "//") || Contains(closed, "/./") ||
      Contains(closed, "/../") || Contains(closed, {"\0", 1})) {
    return "the path is not normal";
  }
  const std::string again = internal::EncodePath(*path);
  std::string other_storage;
  return internal::NormalizePath(again, other_storage) == path ? "" : "encoding changes the path";
}

std::string CheckDate(std::string_view text) {
  constexpr time_t kNow = 1'800'000'000;
  constexpr time_t kYear1 = -62'135'596'800;
  constexpr time_t kYear10000 = 253'402'300'800;
  const std::optional<time_t> time = internal::ParseHttpDate(text, kNow);
  if (!time || *time < kYear1 || *time >= kYear10000) return "";
  std::string again;
  internal::AppendHttpDate(again, *time);
  return internal::ParseHttpDate(again, kNow) == time ? "" : "formatting changes the date";
}

constexpr Property kProperties[] = {
    {"request", &Generator::Request, CheckMessage<Kind::kRequest>},
    {"response", &Generator::Response, CheckMessage<Kind::kResponse>},
    {"chunk", &Generator::Chunks, CheckChunks},
    {"range", &Generator::Range, CheckRange},
    {"path", &Generator::Path, CheckPath},
    {"date", &Generator::Date, CheckDate},
};

}  // namespace

std::span<const Property> Properties() { return kProperties; }

}  // namespace uk::http::testing
