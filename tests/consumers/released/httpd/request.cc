#include "check.h"
#include "uk/httpd/fields.h"

using uk::http::Fields;

TEST(FieldFields) {
  const auto values = [](uk::http::Field f) { return std::tuple(f.name, f.value); };
  CHECK(Same(values({}), std::tuple<std::string_view, std::string_view>()));
  CHECK(Same(values({.name = "a", .value = "b"}), values({"a", "b"})));
}

TEST(FieldsAreFoundAndListed) {
  const Fields none, fields("A: x, y\r\nB: z\r\n");
  CHECK(none.begin() == none.end() && none.Find("A") == std::nullopt);
  CHECK(fields.Find("b") == "z" && fields.Lists("a", "Y") && !fields.Lists("a", "z"));
  Fields::Iterator next = fields.begin();
  const auto [name, value] = *next;
  CHECK(name == "A" && value == "x, y" && (*++next).name == "B" && ++next == fields.end());
}

#include "uk/httpd/request.h"

using uk::http::Request;

static void CheckHead(const Request& request) {
  CHECK(request.method() == "POST" && request.target() == "/at/a%20b?x=1");
  CHECK(request.path() == "/at/a b" && request.prefix() == "/at" && request.query() == "x=1");
  CHECK(request.host() == "site:80" && request.minor_version() == 1);
  CHECK(request.fields().Find("Host") == "site:80" && request.client() == "127.0.0.1");
  CHECK(request.body_length() == 4);
}

static void ReadInPieces(Request& request) {
  std::string body;
  for (std::string_view piece; !(piece = request.Read().value()).empty();) body += piece;
  CHECK(body == "body");
}

static void ReadWhole(Request& request) { CHECK(request.ReadAll().value() == "body"); }
static void ReadTooLittle(Request& request) {
  CHECK(absl::IsResourceExhausted(request.ReadAll(3).status()));
}

#include "exchange.h"

static std::string Post(void (*read)(Request&)) {
  const auto handler = [read](Request& request, uk::http::Response&) {
    CheckHead(request);
    read(request);
    return absl::OkStatus();
  };
  return Exchange(handler,
                  "POST /at/a%20b?x=1 HTTP/1.1\r\nHost: site:80\r\nConnection: close\r\n"
                  "Content-Length: 4\r\n\r\nbody");
}

TEST(AHandlerSeesTheRequest) {
  CHECK(Post(ReadInPieces).starts_with("HTTP/1.1 200 "));
  CHECK(Post(ReadWhole).starts_with("HTTP/1.1 200 "));
  CHECK(Post(ReadTooLittle).starts_with("HTTP/1.1 413 "));
}
