#include "uk/httpd/internal/protocol/conditional.h"

#include <algorithm>
#include <optional>

#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {
namespace {

enum class Comparison { kStrong, kWeak };

// A tag may hold a comma, so the list cannot simply be split.
bool ListsTag(std::string_view list, std::string_view etag, Comparison comparison) {
  static constexpr ByteSet kSeparators = kSpace.With(',', ',');
  if (list == "*") return true;
  for (;;) {
    kSeparators.Take(list);
    const bool weak = TakePrefix(list, "W/");
    if (list.starts_with(etag) && (!weak || comparison == Comparison::kWeak)) return true;
    if (!TakePrefix(list, "\"")) return false;
    TakeUntil(list, '"');
  }
}

// Nothing if there is no such field.
std::optional<bool> MatchTags(const Fields& fields, std::string_view name, std::string_view etag,
                              Comparison comparison) {
  std::optional<bool> matched;
  for (const Field& field : fields) {
    if (!EqualsIgnoreCase(field.name, name)) continue;
    matched = matched.value_or(false) || ListsTag(field.value, etag, comparison);
  }
  return matched;
}

// The value of a field that takes only one. If it is repeated, a value that means nothing.
std::optional<std::string_view> FindSingle(const Fields& fields, std::string_view name) {
  std::optional<std::string_view> value;
  for (const Field& field : fields) {
    if (EqualsIgnoreCase(field.name, name)) value = value ? "" : field.value;
  }
  return value;
}

std::optional<time_t> FindDate(const Fields& fields, std::string_view name, time_t now) {
  const std::optional<std::string_view> value = FindSingle(fields, name);
  return value ? ParseHttpDate(*value, now) : std::nullopt;
}

bool FailsPrecondition(const Fields& fields, const Version& version, time_t now) {
  if (const auto matched = MatchTags(fields, "If-Match", version.etag, Comparison::kStrong)) {
    return !*matched;
  }
  const std::optional<time_t> since = FindDate(fields, "If-Unmodified-Since", now);
  return since && version.modified > *since;
}

bool ClientHasIt(const Fields& fields, const Version& version, time_t now) {
  if (const auto matched = MatchTags(fields, "If-None-Match", version.etag, Comparison::kWeak)) {
    return *matched;
  }
  const std::optional<time_t> since = FindDate(fields, "If-Modified-Since", now);
  return since && version.modified <= *since;
}

bool RangeApplies(const Fields& fields, const Version& version, time_t now) {
  const std::optional<std::string_view> validator = FindSingle(fields, "If-Range");
  if (!validator || *validator == version.etag) return true;
  // Until its second is over, a date could stand for a second version too.
  return version.modified < now && ParseHttpDate(*validator, now) == version.modified;
}

bool HasConditionOrRange(const Fields& fields) {
  for (Field field : fields) {
    if (TakePrefixIgnoreCase(field.name, "If-") || EqualsIgnoreCase(field.name, "Range")) {
      return true;
    }
  }
  return false;
}

}  // namespace

Selection SelectRange(std::string_view range, uint64_t size) {
  const Selection whole{200, 0, size};
  if (size == 0 || !TakePrefixIgnoreCase(range, "bytes=")) return whole;
  std::string_view only;
  while (!range.empty()) {
    const std::string_view element = TakeElement(range);
    if (element.empty()) continue;
    if (!only.empty()) return whole;
    only = element;
  }
  if (only.find('-') == std::string_view::npos) return whole;

  if (TakePrefix(only, "-")) {
    const std::optional<uint64_t> suffix = ParseNumber(only);
    if (!suffix) return whole;
    const uint64_t length = std::min(*suffix, size);
    return length == 0 ? Selection{416} : Selection{206, size - length, length};
  }
  const std::optional<uint64_t> first = ParseNumber(TakeUntil(only, '-'));
  const std::optional<uint64_t> last = only.empty() ? kHugeNumber : ParseNumber(only);
  if (!first || !last || *last < *first) return whole;
  if (*first >= size) return {416};
  return {206, *first, std::min(*last, size - 1) - *first + 1};
}

Selection Select(const Fields& fields, bool is_get, const Version& version, time_t now) {
  const Selection whole{200, 0, version.size};
  if (!HasConditionOrRange(fields)) return whole;
  if (FailsPrecondition(fields, version, now)) return {412};
  if (ClientHasIt(fields, version, now)) return {304};
  const std::optional<std::string_view> range = FindSingle(fields, "Range");
  if (!is_get || !range || !RangeApplies(fields, version, now)) return whole;
  return SelectRange(*range, version.size);
}

}  // namespace uk::http::internal
