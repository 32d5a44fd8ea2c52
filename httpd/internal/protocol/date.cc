#include "uk/httpd/internal/protocol/date.h"

#include <algorithm>
#include <span>
#include <type_traits>

#include "absl/time/civil_time.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::internal {
namespace {

constexpr absl::CivilSecond kEpoch(1970, 1, 1);
constexpr std::string_view kDays[] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                      "Friday", "Saturday", "Sunday"};
constexpr std::string_view kMonths[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                        "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

// The patterns are those of strftime. The C library's own functions follow the locale, take a lock
// and parse leniently.
constexpr std::string_view kHttpPattern = "%a, %d %b %Y %H:%M:%S GMT";
constexpr std::string_view kRfc850Pattern = "%A, %d-%b-%y %H:%M:%S GMT";
constexpr std::string_view kAsctimePattern = "%a %b %e %H:%M:%S %Y";
constexpr std::string_view kLogPattern = "%d/%b/%Y:%H:%M:%S +0000";

void AppendTwoDigits(std::string& out, int64_t value) {
  out += static_cast<char>('0' + value / 10);
  out += static_cast<char>('0' + value % 10);
}

void AppendPart(std::string& out, char part, absl::CivilSecond time) {
  switch (part) {
    case 'a':
      return Append(out, kDays[static_cast<int>(absl::GetWeekday(time))].substr(0, 3));
    case 'b':
      return Append(out, kMonths[time.month() - 1]);
    case 'Y':
      AppendTwoDigits(out, time.year() / 100);
      return AppendTwoDigits(out, time.year() % 100);
    case 'd':
      return AppendTwoDigits(out, time.day());
    case 'H':
      return AppendTwoDigits(out, time.hour());
    case 'M':
      return AppendTwoDigits(out, time.minute());
    default:
      return AppendTwoDigits(out, time.second());
  }
}

// A server writes the same date many times in a row, so the text is kept.
class DateWriter {
 public:
  constexpr explicit DateWriter(std::string_view pattern) : pattern_(pattern) {}

  std::string_view TextOf(time_t time) {
    if (size_ == 0 || time != time_) Format(time);
    return {text_, size_};
  }

 private:
  [[gnu::noinline]] void Format(time_t time) {
    const absl::CivilSecond civil =
        kEpoch + std::clamp<time_t>(time, absl::CivilSecond(1, 1, 1) - kEpoch,
                                    absl::CivilSecond(10000, 1, 1) - kEpoch - 1);
    std::string text;
    for (std::string_view rest = pattern_; !rest.empty(); rest.remove_prefix(1)) {
      if (TakePrefix(rest, "%")) {
        AppendPart(text, rest.front(), civil);
      } else {
        text += rest.front();
      }
    }
    time_ = time;
    size_ = text.copy(text_, sizeof text_);
  }

  const std::string_view pattern_;
  time_t time_ = 0;
  size_t size_ = 0;
  char text_[32] = {};
};
// `exit` destroys its caller's thread_locals first, and the other threads of that cpu_vp may run
// on.
static_assert(std::is_trivially_destructible_v<DateWriter>);

struct Parts {
  int year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0, weekday = 0;
};

bool TakeNumber(std::string_view& text, size_t digits, int& value) {
  const std::optional<uint64_t> number = ParseNumber(text.substr(0, digits));
  if (!number || text.size() < digits) return false;
  text.remove_prefix(digits);
  value = static_cast<int>(*number);
  return true;
}

// Matches the first `length` letters of one of `names`, and numbers it from 1.
bool TakeName(std::string_view& text, std::span<const std::string_view> names, size_t length,
              int& value) {
  value = 0;
  return std::any_of(names.begin(), names.end(), [&](std::string_view name) {
    ++value;
    return TakePrefix(text, name.substr(0, length));
  });
}

bool TakePart(std::string_view& text, char part, Parts& parts) {
  switch (part) {
    case 'a':
    case 'A':
      return TakeName(text, kDays, part == 'a' ? 3 : std::string_view::npos, parts.weekday);
    case 'b':
      return TakeName(text, kMonths, 3, parts.month);
    case 'y':
    case 'Y':
      return TakeNumber(text, part == 'y' ? 2 : 4, parts.year);
    case 'd':
    case 'e':
      return TakeNumber(text, part == 'e' && TakePrefix(text, " ") ? 1 : 2, parts.day);
    case 'H':
      return TakeNumber(text, 2, parts.hour) && parts.hour < 24;
    case 'M':
      return TakeNumber(text, 2, parts.minute) && parts.minute < 60;
    default:
      return TakeNumber(text, 2, parts.second) && parts.second <= 60;
  }
}

bool Match(std::string_view text, std::string_view pattern, Parts& parts) {
  for (; !pattern.empty(); pattern.remove_prefix(1)) {
    const bool is_part = TakePrefix(pattern, "%");
    if (!(is_part ? TakePart(text, pattern[0], parts) : TakePrefix(text, pattern.substr(0, 1)))) {
      return false;
    }
  }
  return text.empty();
}

}  // namespace

void AppendHttpDate(std::string& out, time_t time) {
  thread_local DateWriter writer(kHttpPattern);
  out += writer.TextOf(time);
}

std::string_view HttpDateNow() {
  thread_local DateWriter writer(kHttpPattern);
  return writer.TextOf(std::time(nullptr));
}

void AppendLogDate(std::string& out, time_t time) {
  thread_local DateWriter writer(kLogPattern);
  out += writer.TextOf(time);
}

std::optional<time_t> ParseHttpDate(std::string_view text, time_t now) {
  Parts parts;
  if (Match(text, kRfc850Pattern, parts)) {
    // The latest year with these last digits that is at most 50 years ahead.
    const int latest = static_cast<int>((kEpoch + now).year()) + 50;
    parts.year = latest - (latest - parts.year) % 100;
  } else if (!Match(text, kHttpPattern, parts) && !Match(text, kAsctimePattern, parts)) {
    return std::nullopt;
  }
  const absl::CivilSecond time(parts.year, parts.month, parts.day, parts.hour, parts.minute);
  if (time.day() != parts.day) return std::nullopt;  // 30 February has rolled over.
  return time - kEpoch + parts.second;
}

}  // namespace uk::http::internal
