// Preconditions and ranges, and the dates that they compare.

#include "uk/httpd/internal/protocol/conditional.h"

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/testing/table.h"

namespace uk::http::internal {
namespace {

constexpr time_t kModified = 784111777;  // Sun, 06 Nov 1994 08:49:37 GMT
constexpr time_t kNow = 1'800'000'000;   // In 2027.

TEST(Date, AllThreeFormsAreUnderstoodAndNothingElse) {
  const Table<std::optional<time_t>> table = {
      {"Sun, 06 Nov 1994 08:49:37 GMT", kModified},
      {"Sunday, 06-Nov-94 08:49:37 GMT", kModified},
      {"Sun Nov  6 08:49:37 1994", kModified},
      {"Wednesday, 01-Jan-70 00:00:00 GMT", 3155760000},  // 2070 is less than 50 years ahead.
      {"Sun, 31 Nov 1994 08:49:37 GMT", std::nullopt},
      {"Sun, 06 Nov 1994 24:49:37 GMT", std::nullopt},
      {"Sun, 06 Nov 1994 08:49:37 UTC", std::nullopt},
      {"yesterday", std::nullopt},
  };
  for (const auto& [text, time] : table) EXPECT_EQ(ParseHttpDate(text, kNow), time) << text;
  std::string text;
  AppendHttpDate(text, kModified);
  EXPECT_EQ(text, "Sun, 06 Nov 1994 08:49:37 GMT");
}

TEST(Range, OneRangeOfBytesIsClampedAndAnythingElseIsIgnored) {
  const Selection whole{200, 0, 10};
  const Table<Selection> table = {
      {"bytes=2-4", {206, 2, 3}},   {"bytes=0-999", {206, 0, 10}},
      {"bytes=-999", {206, 0, 10}}, {"Bytes=-3,", {206, 7, 3}},
      {"bytes=9-", {206, 9, 1}},    {"bytes=1-99999999999999999999", {206, 1, 9}},
      {"bytes=10-", {416}},         {"bytes=-0", {416}},
      {"bytes=4-2", whole},         {"bytes=0-1,3-4", whole},
      {"bytes=-", whole},           {"items=0-1", whole},
  };
  for (const auto& [range, expected] : table) EXPECT_EQ(SelectRange(range, 10), expected) << range;
  EXPECT_EQ(SelectRange("bytes=-1", 0).status, 200);
}

TEST(Preconditions, ApplyInTheOrderOfTheRfc) {
  const Version version{"\"v\"", kModified, 10};
  const Table<int> table = {
      {"If-None-Match: \"a,b\", W/\"v\"", 304},
      {"If-None-Match: \"a\"\r\nif-none-match: \"v\"", 304},
      {"If-None-Match: *", 304},
      {"If-None-Match: \"old\"\r\nIf-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT", 200},
      {"If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT", 304},
      {"If-Modified-Since: Sun, 06 Nov 1994 08:49:36 GMT", 200},
      {"If-Modified-Since: junk", 200},
      {"If-Match: \"v\"\r\nIf-Unmodified-Since: Sun, 06 Nov 1994 08:49:36 GMT", 200},
      {"If-Match: W/\"v\"", 412},
      {"If-Match: \"old\"\r\nIf-None-Match: \"v\"", 412},
      {"If-Unmodified-Since: Sun, 06 Nov 1994 08:49:36 GMT", 412},
      {"If-Unmodified-Since: Sun, 06 Nov 1994 08:49:37 GMT", 200},
      {"Range: bytes=0-0\r\nIf-None-Match: \"v\"", 304},
      {"Range: bytes=0-0\r\nIf-Range: \"v\"", 206},
      {"Range: bytes=0-0\r\nIf-Range: W/\"v\"", 200},
      {"Range: bytes=99-\r\nIf-Range: \"old\"", 200},
      {"Range: bytes=0-0\r\nIf-Range: Sun, 06 Nov 1994 08:49:37 GMT", 206},
      {"Range: bytes=0-0\r\nIf-Range: Sun, 06 Nov 1994 08:49:38 GMT", 200},
  };
  for (const auto& [lines, status] : table) {
    EXPECT_EQ(Select(Fields(Concat(lines, "\r\n")), true, version, kNow).status, status) << lines;
  }
  EXPECT_EQ(Select(Fields("Range: bytes=0-0\r\n"), false, version, kNow).status, 200);
  const Fields by_date("Range: bytes=0-0\r\nIf-Range: Sun, 06 Nov 1994 08:49:37 GMT\r\n");
  EXPECT_EQ(Select(by_date, true, version, kModified).status, 200);
}

}  // namespace
}  // namespace uk::http::internal
