#include "uk/httpd/response.h"

#include <fcntl.h>
#include <unistd.h>

#include "check.h"

using uk::http::Response;

static absl::Status Whole(Response& response) {
  response.SetStatus(201);
  response.AddField("X-Name", "value");
  return response.Send("whole");
}

static absl::Status InPieces(Response& response) {
  const int file = open("/proc/self/exe", O_RDONLY);
  response.SetLength(5);
  CHECK(response.Write("a ").ok() && response.WriteFile(file, 1, 3).ok());
  close(file);
  return response.Send();
}

static absl::Status AfterInterims(Response& response) {
  const uk::http::Field fields[] = {{"Link", "</a.css>"}};
  CHECK(response.SendInterim(102).ok() && response.SendInterim(103, fields).ok());
  return response.SendStatus(404);
}

static absl::Status WithDetail(Response& response) { return response.SendStatus(404, "no user"); }

static absl::Status Upgraded(Response& response) {
  CHECK(response.SwitchProtocols("echo").ok());
  return response.Send("raw");
}

#include "uk/httpd/handler.h"

static_assert(
    std::is_same_v<uk::http::Handler, std::function<absl::Status(uk::http::Request&, Response&)>>);

#include "exchange.h"

static std::string Get(absl::Status (*answer)(Response&), const std::string& connection = "close") {
  return Exchange([answer](uk::http::Request&, Response& response) { return answer(response); },
                  "GET /at HTTP/1.1\r\nHost: a\r\nConnection: " + connection + "\r\n\r\n");
}

TEST(EachKindOfResponseArrives) {
  std::string got = Get(Whole);
  CHECK(got.starts_with("HTTP/1.1 201 ") && Has(got, "X-Name: value\r\n") &&
        got.ends_with("whole"));
  got = Get(InPieces);
  CHECK(Has(got, "Content-Length: 5\r\n") && got.ends_with("\r\n\r\na ELF"));
  got = Get(AfterInterims);
  CHECK(got.starts_with("HTTP/1.1 102 ") && Has(got, "HTTP/1.1 103 "));
  CHECK(Has(got, "Link: </a.css>\r\n") && Has(got, "HTTP/1.1 404 "));
  CHECK(Has(Get(WithDetail), "404 Not Found: no user"));
  got = Get(Upgraded, "upgrade\r\nUpgrade: echo");
  CHECK(got.starts_with("HTTP/1.1 101 ") && got.ends_with("\r\n\r\nraw"));
}
