// The cases that the RFCs spell out, as tables. Generated input is in tests/httpd.

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/internal/protocol/chunked.h"
#include "uk/httpd/internal/protocol/conditional.h"
#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/head.h"
#include "uk/httpd/internal/protocol/listing.h"
#include "uk/httpd/internal/protocol/log_line.h"
#include "uk/httpd/internal/protocol/mime.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/internal/protocol/url.h"

namespace uk::http::internal {
namespace {

using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)

template <typename Value>
using Table = std::initializer_list<std::pair<std::string_view, Value>>;

constexpr int kNeedsMore = -1;
constexpr time_t kModified = 784111777;  // Sun, 06 Nov 1994 08:49:37 GMT
constexpr time_t kNow = 1'800'000'000;   // In 2027.

int Verdict(std::string_view text) {
  HeadScanner scanner(64, 256);
  if (!scanner.Scan(text)) return kNeedsMore;
  if (scanner.refusal()) return scanner.refusal().status;
  RequestHead head;
  return ParseRequestHead(text.substr(0, scanner.size()), head).status;
}

TEST(RequestHead, EachRequestLineGetsTheStatusThatTheRfcNames) {
  const Table<int> table = {
      {"GET / HTTP/1.1", 0},
      {"\r\n\r\nGET / HTTP/1.1", 0},
      {"GET / HTTP/1.7", 0},
      {"BREW /a?b[]={c} HTTP/1.1", 0},
      {"OPTIONS * HTTP/1.1", 0},
      {"GET HTTP://b:1?q HTTP/1.1", 0},
      {"GET * HTTP/1.1", 400},
      {"GET f HTTP/1.1", 400},
      {"GET  / HTTP/1.1", 400},
      {"GET\t/ HTTP/1.1", 400},
      {" GET / HTTP/1.1", 400},
      {"GET / HTTP/1.1 ", 400},
      {"GET /a b HTTP/1.1", 400},
      {"GET /a#b HTTP/1.1", 400},
      {"GET /\0 HTTP/1.1"sv, 400},
      {"GET /a\rb HTTP/1.1", 400},
      {"GET /", 400},
      {"GET / http/1.1", 400},
      {"GET / HTTP/1.10", 400},
      {"G(T / HTTP/1.1", 400},
      {"GET / HTTP/2.0", 505},
      {"GET / HTTP/0.9", 505},
      {"CONNECT a:443 HTTP/1.1", 501},
      {"GET https://a/ HTTP/1.1", 421},
      {"GET ftp://a/ HTTP/1.1", 400},
      {"GET http://user@a/ HTTP/1.1", 400},
      {"GET http:///f HTTP/1.1", 400},
  };
  for (const auto& [line, status] : table) {
    EXPECT_EQ(Verdict(Concat(line, "\r\nHost: a\r\n\r\n")), status) << line;
  }
}

TEST(RequestHead, AmbiguousFieldsAndFramingAreRefused) {
  const Table<int> table = {
      {"A:", 0},
      {"A: \tb \x80", 0},
      {"Content-Length: 007", 0},
      {"Transfer-Encoding: CHUNKED", 0},
      {"Expect: 100-Continue", 0},
      {"Host: a", 400},
      {"A: b\r\n c", 400},
      {"A : b", 400},
      {": b", 400},
      {"no colon", 400},
      {"A: b\0c"sv, 400},
      {"A: b\rc", 400},
      {"A: b\nC: d", 400},
      {"Content-Length:", 400},
      {"Content-Length: +1", 400},
      {"Content-Length: -0", 400},
      {"Content-Length: 0x1", 400},
      {"Content-Length: 1, 1", 400},
      {"Content-Length: 1\r\nContent-Length: 1", 400},
      {"Content-Length: 18446744073709551617", 413},
      {"Content-Length: 1\r\nTransfer-Encoding: chunked", 400},
      {"Transfer-Encoding:", 400},
      {"Transfer-Encoding: gzip", 400},
      {"Transfer-Encoding: chunked,", 400},
      {"Transfer-Encoding: chunked, gzip", 400},
      {"Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", 400},
      {"Transfer-Encoding: gzip, chunked", 501},
      {"Expect: 200-ok", 417},
  };
  for (const auto& [lines, status] : table) {
    EXPECT_EQ(Verdict(Concat("PUT / HTTP/1.1\r\nHost: a\r\n", lines, "\r\n\r\n")), status) << lines;
  }
  EXPECT_EQ(Verdict("PUT / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n"), 400);
}

TEST(RequestHead, HostMustBeOneWellFormedAuthority) {
  const Table<int> table = {{"", 0},      {"a.b:80", 0}, {"[::1]:80", 0}, {"%41", 0},
                            {"a b", 400}, {"a,b", 400},  {"a/b", 400},    {"u@a", 400},
                            {"a:b", 400}, {":80", 400},  {"[::1", 400},   {"[:::]", 400}};
  for (const auto& [host, status] : table) {
    EXPECT_EQ(Verdict(Concat("GET / HTTP/1.1\r\nHost: ", host, "\r\n\r\n")), status) << host;
  }
  EXPECT_EQ(Verdict("GET / HTTP/1.1\r\n\r\n"), 400);
  EXPECT_EQ(Verdict("GET / HTTP/1.0\r\n\r\n"), 0);
}

TEST(RequestHead, AnAbsoluteTargetOverridesHost) {
  RequestHead head;
  ASSERT_FALSE(ParseRequestHead("GET http://b:1/f?q HTTP/1.1\r\nHost: a\r\n\r\n", head));
  EXPECT_EQ(head.host, "b:1");
  EXPECT_EQ(head.target, "/f?q");
}

TEST(HeadScanner, LimitsAreExactAndRefusalsDoNotWaitForALineEnd) {
  const auto line = [](size_t size) {
    return "GET /" + std::string(size - 16, 'a') + " HTTP/1.0\r\n";
  };
  EXPECT_EQ(Verdict(line(64) + "\r\n"), 0);
  EXPECT_EQ(Verdict(line(65) + "\r\n"), 414);
  EXPECT_EQ(Verdict(line(64) + "A:" + std::string(186, 'a') + "\r\n\r\n"), 0);
  EXPECT_EQ(Verdict(line(64) + "A:" + std::string(187, 'a') + "\r\n\r\n"), 431);
  EXPECT_EQ(Verdict(std::string(63, 'A')), kNeedsMore);
  EXPECT_EQ(Verdict(std::string(64, 'A')), 414);
  EXPECT_EQ(Verdict("\x16\x03\x01"), 400);
  EXPECT_EQ(Verdict("GET / HTTP/1.0\n"), 400);
}

TEST(ResponseHead, FramingFollowsTheStatusAndTheMethod) {
  const auto framing = [](std::string_view text, bool answers_head = false) -> std::string {
    const std::string whole = Concat(text, "\r\n\r\n");
    ResponseHead head;
    if (ParseResponseHead(whole, answers_head, head)) return "refused";
    if (head.framing.kind == Framing::kLength) return std::to_string(head.framing.length);
    return head.framing.kind == Framing::kChunked ? "chunked" : "close";
  };
  const Table<std::string_view> table = {
      {"HTTP/1.1 200 OK\r\nContent-Length: 5", "5"},
      {"HTTP/1.1 200\r\nTransfer-Encoding: chunked", "chunked"},
      {"HTTP/1.0 200 OK", "close"},
      {"HTTP/1.1 204 No Content", "0"},
      {"HTTP/1.1 304 x\r\nContent-Length: 5", "0"},
      {"HTTP/1.1 103 Early Hints", "0"},
      {"HTTP/1.1 20 OK", "refused"},
      {"HTTP/1.1 099 OK", "refused"},
      {"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip", "refused"},
      {"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nTransfer-Encoding: chunked", "refused"},
  };
  for (const auto& [text, expected] : table) EXPECT_EQ(framing(text), expected) << text;
  EXPECT_EQ(framing("HTTP/1.1 200 OK\r\nContent-Length: 5", true), "0");
}

std::string Dechunk(std::string input) {
  ChunkedDecoder decoder;
  const auto [consumed, data] = decoder.Decode(input);
  if (decoder.refusal()) return std::to_string(decoder.refusal().status);
  return Concat(data, decoder.done() ? "|" : "...", input.substr(consumed));
}

TEST(ChunkedDecoder, JoinsChunksAndStopsAtTheEndOfTheBody) {
  const Table<std::string_view> table = {
      {"2\r\nab\r\nA;x ; y = \"\\\";\"\r\n0123456789\r\n0\r\nT: v\r\n\r\nnext",
       "ab0123456789|next"},
      {"2\r\nab\r\n1", "ab...1"},
      {"2\nab\r\n", "400"},
      {"2\r\nab\n", "400"},
      {"2\r\nabcd", "400"},
      {"2 \r\n", "400"},
      {"0x2\r\n", "400"},
      {"\r\n", "400"},
      {"2;\r\n", "400"},
      {"2;a=\"\n\"\r\n", "400"},
      {"10000000000000002\r\n", "400"},
      {"0\r\nGET / HTTP/1.1\r\n\r\n", "400"},
  };
  for (const auto& [input, expected] : table) EXPECT_EQ(Dechunk(Concat(input)), expected) << input;
}

TEST(ChunkedDecoder, FramingCannotGoOnWithoutData) {
  std::string padded;
  std::string trailers = "0\r\n";
  for (int i = 0; i < 40; ++i) {
    padded += "1;" + std::string(1000, 'x') + "\r\na\r\n";
    trailers += "T:" + std::string(1000, 'x') + "\r\n";
  }
  EXPECT_EQ(Dechunk(padded), "413");
  EXPECT_EQ(Dechunk(trailers), "413");
  EXPECT_EQ(Dechunk(std::string(ChunkedDecoder::kMaxLine, '0')), "400");
}

TEST(Url, PathsAreDecodedOnceAndNeverClimbAboveTheRoot) {
  const Table<std::string_view> table = {{"", "/"},
                                         {"/a%20b+c", "/a b+c"},
                                         {"/%252e", "/%2e"},
                                         {"//a//b/", "/a/b/"},
                                         {"/a/./b/..", "/a/"},
                                         {"/a/%2e%2E/b", "/b"},
                                         {"/...", "/..."},
                                         {"/..", "refused"},
                                         {"/a%00", "refused"},
                                         {"/%2", "refused"},
                                         {"/..%2fa", "refused"},
                                         {"/%zz", "refused"}};
  for (const auto& [encoded, expected] : table) {
    std::string storage;
    EXPECT_EQ(NormalizePath(encoded, storage).value_or("refused"), expected) << encoded;
  }
}

TEST(Url, OnlyTheTopWellKnownDirectoryIsNotHidden) {
  const Table<bool> table = {{"/a.b", false},           {"/.well-known/a", false},
                             {"/.git/config", true},    {"/.well-known/.a", true},
                             {"/a/.well-known/", true}, {"/.well-known2", true}};
  for (const auto& [path, hidden] : table) EXPECT_EQ(IsHidden(path), hidden) << path;
}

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

TEST(MediaType, ComesFromTheLastExtensionInAnyCase) {
  EXPECT_EQ(MediaType("/a.txt.JPG"), "image/jpeg");
  EXPECT_EQ(MediaType("/a.html/b"), "application/octet-stream");
}

TEST(Listing, NamesStayText) {
  const std::string page = RenderListing("/<b>/", {.entries = {{"x:\"<i>&#?\n"}}});
  EXPECT_NE(page.find("<a href=\"x%3A%22%3Ci%3E%26%23%3F%0A\">x:&#34;&#60;i&#62;&#38;#?&#xFFFD;<"),
            std::string::npos);
  EXPECT_EQ(page.find("<b>"), std::string::npos);
}

TEST(LogLine, WhatClientsSendCannotForgeAFieldOrALine) {
  std::string line;
  AppendLogLine(line, {"::1", kModified, "GET /\"\n\x1b\\\xff", 400, 12, "", "a b"});
  EXPECT_EQ(line,
            R"(::1 - - [06/Nov/1994:08:49:37 +0000] "GET /\x22\x0A\x1B\x5C\xFF" 400 12 "-" "a b")"
            "\n");
}

}  // namespace
}  // namespace uk::http::internal
