#include "uk/httpd/internal/protocol/chunked.h"

#include <algorithm>
#include <cstring>

#include "uk/httpd/internal/protocol/head.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {
namespace {

// A size of up to this many digits is not counted against the allowance.
constexpr int64_t kOrdinarySizeLine = 16;

bool TakeQuotedString(std::string_view& text) {
  if (!TakePrefix(text, "\"")) return false;
  while (!TakePrefix(text, "\"")) {
    TakePrefix(text, "\\");
    if (text.empty() || !kFieldValueBytes.Has(text.front())) return false;
    text.remove_prefix(1);
  }
  return true;
}

// Takes `mark` and any space around it, or else nothing.
bool TakeMark(std::string_view& text, std::string_view mark) {
  std::string_view rest = text;
  kSpace.Take(rest);
  if (!TakePrefix(rest, mark)) return false;
  kSpace.Take(rest);
  text = rest;
  return true;
}

bool AreExtensions(std::string_view text) {
  while (!text.empty()) {
    if (!TakeMark(text, ";") || kTokenBytes.Take(text).empty()) return false;
    if (TakeMark(text, "=") && kTokenBytes.Take(text).empty() && !TakeQuotedString(text)) {
      return false;
    }
  }
  return true;
}

bool IsTrailerField(std::string_view line) {
  const std::optional<Field> field = ParseFieldLine(line);
  return field && !EqualsIgnoreCase(field->name, "Content-Length") &&
         !EqualsIgnoreCase(field->name, "Transfer-Encoding");
}

}  // namespace

ChunkedDecoder::Result ChunkedDecoder::Decode(std::span<char> input) {
  std::string_view rest(input.data(), input.size());
  char* data = input.data();
  size_t size = 0;
  while (!rest.empty() && state_ != kDone && !refusal_) {
    if (state_ != kData) {
      if (!DecodeFraming(rest)) break;
      continue;
    }
    const size_t count = std::min<uint64_t>(remaining_, rest.size());
    if (size == 0) {
      data += rest.data() - data;  // The first chunk, often the only one, stays where it is.
    } else {
      std::memmove(data + size, rest.data(), count);
    }
    size += count;
    rest.remove_prefix(count);
    allowance_ += static_cast<int64_t>(count);
    remaining_ -= count;
    if (remaining_ == 0) state_ = kDataEnd;
  }
  return {input.size() - rest.size(), {data, size}};
}

// Takes one line, or returns false if it has not all arrived.
bool ChunkedDecoder::DecodeFraming(std::string_view& input) {
  const size_t limit = state_ == kDataEnd ? kCrlf.size() : kMaxLine;
  const size_t end = input.substr(0, limit).find('\n');
  if (end == std::string_view::npos && input.size() < limit) return false;
  if (end == std::string_view::npos || end == 0 || input[end - 1] != '\r') {
    refusal_ = {400, "a chunk's framing is malformed or too long"};
    return false;
  }
  const std::string_view line = TakeLine(input);
  const auto length = static_cast<int64_t>(line.size());
  if (state_ == kDataEnd) {
    state_ = kSize;
  } else if (state_ == kSize) {
    allowance_ -= std::max<int64_t>(0, length - kOrdinarySizeLine);
    refusal_ = DecodeSize(line);
  } else if (line.empty()) {
    state_ = kDone;
  } else {
    allowance_ -= length;
    if (!IsTrailerField(line)) refusal_ = {400, "a trailer field is malformed or not allowed"};
  }
  if (allowance_ < 0) refusal_ = {413, "chunk extensions or trailers are over the size limit"};
  return true;
}

Refusal ChunkedDecoder::DecodeSize(std::string_view line) {
  const std::optional<uint64_t> size = ParseNumber(kHexDigits.Take(line), 16);
  if (!size || *size == kHugeNumber || !AreExtensions(line)) {
    return {400, "a chunk's size line is malformed"};
  }
  remaining_ = *size;
  state_ = remaining_ == 0 ? kTrailer : kData;
  return {};
}

}  // namespace uk::http::internal
