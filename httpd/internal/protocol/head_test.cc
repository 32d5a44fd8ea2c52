#include "uk/httpd/internal/protocol/head.h"

#include <string>

#include "gtest/gtest.h"
#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/httpd/testing/table.h"

namespace uk::http::internal {
namespace {

using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)

constexpr int kNeedsMore = -1;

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

// Values and lines are searched eight bytes at a time.
TEST(FieldValueTest, EveryByteCountsTheSameAtEveryPlace) {
  for (int byte = 0; byte < 256; ++byte) {
    const bool allowed = byte == '\t' || (byte >= ' ' && byte != 0x7f);
    for (size_t place = 1; place < 45; ++place) {
      std::string value(46, place % 2 == 0 ? 'v' : '\xe9');
      value[place] = static_cast<char>(byte);
      const std::string text = "GET / HTTP/1.1\r\nHost: h\r\nA: " + value + "\r\n\r\n";
      HeadScanner scanner(1000, 1000);
      ASSERT_TRUE(scanner.Scan(text));
      RequestHead head;
      const bool taken = !scanner.refusal() && !ParseRequestHead(text, head);
      ASSERT_EQ(taken, allowed) << byte << " at " << place;
      ASSERT_EQ(head.fields.Find("A").value_or(value), value);
    }
  }
}

}  // namespace
}  // namespace uk::http::internal
