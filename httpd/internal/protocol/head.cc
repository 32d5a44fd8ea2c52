#include "uk/httpd/internal/protocol/head.h"

#include <algorithm>

#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http::internal {
namespace {

// Wider than a URI allows, because browsers leave [ ] | { } ^ unescaped and curl leaves UTF-8 so.
constexpr ByteSet kTargetBytes = ByteSet().With('!', '"').With('$', '~').With(0x80, 0xff);

// What the fields say about the connection and the framing.
struct Controls {
  Refusal Note(const Field& field);
  Refusal NoteCodings(std::string_view list);
  Refusal Frame(int minor_version, Framing& framing) const;
  bool KeepAlive(int minor_version) const { return !close && (minor_version > 0 || keep_alive); }

  std::optional<uint64_t> length;
  std::string_view host;
  int hosts = 0;
  bool coded = false;
  bool chunked = false;
  bool other_coding = false;
  bool close = false;
  bool keep_alive = false;
  bool expects_continue = false;
  bool expects_other = false;
  bool conditional = false;
};

Refusal Controls::Note(const Field& field) {
  std::string_view list = field.value;
  if (EqualsIgnoreCase(field.name, "Host")) {
    host = field.value;
    ++hosts;
  } else if (EqualsIgnoreCase(field.name, "Connection")) {
    while (!list.empty()) {
      const std::string_view option = TakeElement(list);
      close |= EqualsIgnoreCase(option, "close");
      keep_alive |= EqualsIgnoreCase(option, "keep-alive");
    }
  } else if (EqualsIgnoreCase(field.name, "Content-Length")) {
    if (length) return {400, "Content-Length is repeated"};
    length = ParseNumber(field.value);
    if (!length) return {400, "Content-Length is not a number"};
    if (*length == kHugeNumber) return {413, "Content-Length is too large"};
  } else if (EqualsIgnoreCase(field.name, "Transfer-Encoding")) {
    return NoteCodings(list);
  } else if (EqualsIgnoreCase(field.name, "Expect")) {
    while (!list.empty()) {
      const std::string_view wish = TakeElement(list);
      if (wish.empty()) continue;
      (EqualsIgnoreCase(wish, "100-continue") ? expects_continue : expects_other) = true;
    }
  } else {
    conditional |=
        EqualsIgnoreCase(field.name.substr(0, 3), "If-") || EqualsIgnoreCase(field.name, "Range");
  }
  return {};
}

Refusal Controls::NoteCodings(std::string_view list) {
  coded = true;
  for (bool last = false; !last;) {
    last = list.find(',') == std::string_view::npos;
    const std::string_view coding = TakeElement(list);
    if (chunked) return {400, "chunked is not the last transfer coding"};
    chunked = EqualsIgnoreCase(coding, "chunked");
    other_coding |= !chunked && !coding.empty();
  }
  return {};
}

// Leaves `framing` alone if the fields give none.
Refusal Controls::Frame(int minor_version, Framing& framing) const {
  if (!coded) {
    if (length) framing = {Framing::kLength, *length};
    return {};
  }
  if (length) return {400, "Content-Length and Transfer-Encoding are both present"};
  if (minor_version == 0) return {400, "HTTP/1.0 has no Transfer-Encoding"};
  if (!chunked) return {400, "chunked is not the last transfer coding"};
  if (other_coding) return {501, "the only transfer coding supported is chunked"};
  framing = {Framing::kChunked};
  return {};
}

// Takes "name: value", up to the first byte that no value may hold.
[[gnu::always_inline]] inline bool TakeField(std::string_view& text, Field& field) {
  field.name = kTokenBytes.Take(text);
  if (field.name.empty() || !TakePrefix(text, ":")) return false;
  field.value = TrimSpace(TakeFieldValue(text));
  return true;
}

// `text` is what follows the first line.
Refusal ParseFields(std::string_view text, Fields& fields, Controls& controls) {
  text.remove_suffix(kCrlf.size());
  for (std::string_view rest = text; !rest.empty();) {
    Field field;
    if (!TakeField(rest, field) || !TakePrefix(rest, kCrlf)) {
      return {400, "a header field is malformed or folded"};
    }
    if (const Refusal refusal = controls.Note(field)) return refusal;
  }
  fields = Fields(text);
  return {};
}

std::string_view TakeFirstLine(std::string_view& text) {
  while (TakePrefix(text, kCrlf)) {
  }
  const std::string_view line(text.data(), FindLineFeed(text, 0) + 1 - kCrlf.size());
  text.remove_prefix(line.size() + kCrlf.size());
  return line;
}

Refusal ParseVersion(std::string_view text, int& minor_version) {
  if (!TakePrefix(text, "HTTP/") || text.size() != 3 || !kDigits.Has(text[0]) || text[1] != '.' ||
      !kDigits.Has(text[2])) {
    return {400, "the HTTP version is malformed"};
  }
  if (text[0] != '1') return {505, "only HTTP/1.0 and HTTP/1.1 are supported"};
  minor_version = text[2] == '0' ? 0 : 1;
  return {};
}

// Reduces any form of target to a path and query (RFC 9112, section 3.2).
Refusal ResolveTarget(RequestHead& head) {
  if (head.method == "CONNECT") return {501, "this is not a forward proxy"};
  if (head.target.front() == '/') return {};
  if (head.target == "*" && head.method == "OPTIONS") return {};
  if (TakePrefixIgnoreCase(head.target, "https://")) return {421, "this connection is not secure"};
  if (!TakePrefixIgnoreCase(head.target, "http://")) return {400, "the target is not a path"};
  head.host = head.target.substr(0, head.target.find_first_of("/?"));
  head.target.remove_prefix(head.host.size());
  if (!ParseAuthority(head.host)) return {400, "the target's host is malformed"};
  return {};
}

}  // namespace

bool HeadScanner::Scan(std::string_view input) {
  // Nothing past a limit is looked at, so the verdict is the same however much has arrived.
  while (!in_fields_) {
    const size_t limit = std::min(max_first_line_, max_head_);
    const std::string_view window = input.substr(0, limit);
    if (line_start_ < window.size() && window[line_start_] != '\r' &&
        !kTokenBytes.Has(window[line_start_])) {
      return Refuse(400, "this is not an HTTP message");  // TLS, say, which may send no line end.
    }
    const Line line = ScanLine(window);
    if (line == Line::kUnfinished) {
      return scanned_ == limit && Refuse(414, "the first line is over the size limit");
    }
    if (line == Line::kMalformed) return true;
    in_fields_ = line == Line::kFull;
  }
  const std::string_view window = input.substr(0, max_head_);
  Line line = Line::kFull;
  while (line == Line::kFull) line = ScanLine(window);
  return line != Line::kUnfinished ||
         (scanned_ == max_head_ && Refuse(431, "the head is over the size limit"));
}

[[gnu::always_inline]] inline HeadScanner::Line HeadScanner::ScanLine(std::string_view window) {
  const size_t end = FindLineFeed(window, scanned_);
  if (end == std::string_view::npos) {
    scanned_ = window.size();
    return Line::kUnfinished;
  }
  if (end == line_start_ || window[end - 1] != '\r') {
    Refuse(400, "a line ends without a carriage return");
    return Line::kMalformed;
  }
  const bool empty = end == line_start_ + 1;
  line_start_ = scanned_ = end + 1;
  return empty ? Line::kEmpty : Line::kFull;
}

bool HeadScanner::Refuse(int status, const char* why) {
  refusal_ = {status, why};
  return true;
}

std::optional<Field> ParseFieldLine(std::string_view line) {
  Field field;
  if (!TakeField(line, field) || !line.empty()) return std::nullopt;
  return field;
}

[[gnu::flatten]] Refusal ParseRequestHead(std::string_view text, RequestHead& head) {
  std::string_view line = head.line = TakeFirstLine(text);
  head.method = kTokenBytes.Take(line);
  if (head.method.empty() || !TakePrefix(line, " ")) return {400, "the method is malformed"};
  head.target = kTargetBytes.Take(line);
  if (head.target.empty() || !TakePrefix(line, " ")) return {400, "the request line is malformed"};
  if (const Refusal refusal = ParseVersion(line, head.minor_version)) return refusal;

  Controls controls;
  if (const Refusal refusal = ParseFields(text, head.fields, controls)) return refusal;
  if (controls.hosts > 1) return {400, "Host is repeated"};
  if (controls.hosts == 0 && head.minor_version > 0) return {400, "Host is missing"};
  if (!controls.host.empty() && !IsAuthority(controls.host)) return {400, "Host is malformed"};
  head.host = controls.host;
  if (const Refusal refusal = ResolveTarget(head)) return refusal;
  if (const Refusal refusal = controls.Frame(head.minor_version, head.framing)) return refusal;
  if (controls.expects_other) return {417, "the only expectation supported is 100-continue"};
  head.expects_continue =
      controls.expects_continue && head.minor_version > 0 && !head.framing.empty();
  head.keep_alive = controls.KeepAlive(head.minor_version);
  head.conditional = controls.conditional;
  return {};
}

Refusal ParseResponseHead(std::string_view text, bool answers_head, ResponseHead& head) {
  std::string_view line = TakeFirstLine(text);
  int& minor_version = head.minor_version;
  if (const Refusal refusal = ParseVersion(TakeUntil(line, ' '), minor_version)) return refusal;
  const std::string_view code = TakeUntil(line, ' ');
  const uint64_t status = code.size() == 3 ? ParseNumber(code).value_or(0) : 0;
  if (status < 100 || status > 599 || !kFieldValueBytes.HasAll(line)) {
    return {502, "the status line is malformed"};
  }
  head.status = static_cast<int>(status);

  Controls controls;
  if (const Refusal refusal = ParseFields(text, head.fields, controls)) return refusal;
  head.framing = {Framing::kUntilClose};
  if (const Refusal refusal = controls.Frame(minor_version, head.framing)) return refusal;
  if (answers_head || IsBodiless(head.status)) head.framing = {};
  head.content_length = controls.length;
  head.keep_alive = controls.KeepAlive(minor_version) && head.framing.kind != Framing::kUntilClose;
  return {};
}

}  // namespace uk::http::internal
