#include "uk/httpd/testing/generator.h"

#include "uk/httpd/internal/protocol/date.h"
#include "uk/httpd/internal/protocol/syntax.h"

namespace uk::http::testing {

using internal::Append;
using internal::Digits;

// Each draw is a statement of its own: compilers evaluate arguments in different orders, and a
// seed must give the same text under all of them.

std::string Generator::OneOf(std::initializer_list<std::string_view> choices) {
  return std::string(choices.begin()[Below(choices.size())]);
}

std::string Generator::Several(size_t most, std::initializer_list<std::string_view> choices) {
  std::string text;
  for (size_t count = Below(most + 1); count > 0; --count) text += OneOf(choices);
  return text;
}

std::string Generator::Bytes(size_t count) {
  std::string bytes;
  while (bytes.size() < count) bytes += OneOf({"a", "0", "\r\n", "0\r\n\r\n", "\xff", "GET / "});
  return bytes.substr(0, count);
}

std::string Generator::Chunks() {
  std::string text;
  for (size_t left = Below(4) + 1; left > 0; --left) {
    const size_t size = left == 1 ? 0 : Below(40) + 1;
    text += OneOf({"", "", "00"});
    text += Digits(size, 16);
    text += OneOf({"", "", "", ";a", ";a;c=d", ";q=\"x;y\""});
    text += "\r\n";
    if (size > 0) Append(text, Bytes(size), "\r\n");
  }
  return text + Several(2, {"Digest: abc\r\n", "X-Empty:\r\n"}) + "\r\n";
}

std::string Generator::FieldsAndBody(bool may_chunk) {
  std::string text =
      Several(4, {"Accept: */*\r\n", "x-tight:1\r\n", "X-Empty:\r\n", "X-Space: \t a  b \t\r\n",
                  "X-Latin: caf\xe9\r\n", "Content-Lengthy: 7\r\n", "Cookie: a=\"b,c\"; d\r\n"});
  text += OneOf({"", "", "Connection: close\r\n", "connection: Keep-Alive\r\n",
                 "Connection: x-tight, close\r\n"});
  const size_t framing = Below(may_chunk ? 3 : 2);
  if (framing == 0) return text + "\r\n";
  if (framing == 1) {
    const size_t size = Below(50);
    text += OneOf({"Content-Length: ", "content-length:", "CONTENT-LENGTH: 0"});
    Append(text, Digits(size), "\r\n\r\n", Bytes(size));
    return text;
  }
  text += OneOf({"Transfer-Encoding: chunked\r\n\r\n", "transfer-encoding:Chunked\r\n\r\n"});
  return text + Chunks();
}

std::string Generator::Request() {
  std::string text = OneOf({"", "", "", "\r\n"});
  text += OneOf({"GET /", "HEAD /", "POST /", "PUT /", "DELETE /", "OPTIONS /", "PATCH /"});
  text += Several(4, {"a", "b/", "%20", "+", ".txt", "?x=1", "&y", ";p", "../"});
  const bool modern = Below(4) > 0;
  text += modern ? " HTTP/1.1\r\n" : " HTTP/1.0\r\n";
  text += OneOf({"Host: a\r\n", "host:example.test:8080\r\n", "Host: [::1]:80\r\n"});
  return text + FieldsAndBody(modern);
}

std::string Generator::Response() {
  const bool modern = Below(4) > 0;
  std::string text = modern ? "HTTP/1.1 " : "HTTP/1.0 ";
  text += OneOf({"200 OK", "200 ", "404 Not Found", "500 \xe9 !", "206 Partial Content"});
  return text + "\r\n" + FieldsAndBody(modern);
}

std::string Generator::Range() {
  const std::string unit = OneOf({"bytes=", "bytes=", "BYTES=", "items="});
  return unit + Several(4, {"0", "1", "9", "-", "-", "5-", ",", " ", "99999999999999999999"});
}

std::string Generator::Path() {
  return "/" + Several(8, {"a", "b", "/", "/", ".", "..", "%2e", "%2F", "%00", "%", "%25", "\\",
                           "%E6%97%A5", ".well-known"});
}

std::string Generator::Date() {
  std::string text = OneOf({"", "", "Tuesday, 29-Feb-00 23:59:59 GMT", "Mon Mar  1 00:00:00 2021"});
  if (text.empty()) internal::AppendHttpDate(text, static_cast<time_t>(random_()));
  return text;
}

std::string Generator::Mutate(std::string text) {
  for (size_t count = Below(3) + 1; count > 0; --count) {
    const size_t at = Below(text.size() + 1);
    const size_t removed = Below(3);
    text.replace(at, removed,
                 OneOf({"",
                        "",
                        "\r",
                        "\n",
                        "\r\n",
                        " ",
                        "\t",
                        ":",
                        ",",
                        ";",
                        "\"",
                        "0",
                        "f",
                        "-",
                        "+",
                        "\x7f",
                        "\x80",
                        std::string_view("\0", 1),
                        "\r\nContent-Length: 3\r\n",
                        "\r\nTransfer-Encoding: chunked\r\n",
                        "ffffffffffffffff"}));
  }
  return text;
}

}  // namespace uk::http::testing
