#include "check.h"
#include "uk/httpd/version.h"

CHECK_VERSION(HTTPD);

#include "uk/httpd/server_options.h"

using absl::Seconds;
using uk::http::Model;
using uk::http::Request;

TEST(OptionsFields) {
  const auto values = [](const uk::http::ServerOptions& o) {
    return std::tuple(o.model, o.max_connections, o.max_request_line, o.max_head, o.max_body,
                      o.idle_timeout, o.head_timeout, o.body_timeout, o.send_timeout, o.grace,
                      o.access_log_fd, o.on_error != nullptr);
  };
  const auto on_error = [](const Request&, const absl::Status&) {};
  CHECK(Same(values({}),
             std::tuple(Model::kUk, 100'000UL, 8UL << 10, 64UL << 10, 1UL << 30, Seconds(75),
                        Seconds(20), Seconds(60), Seconds(60), Seconds(10), -1, false)));
  CHECK(Same(values({.model = Model::kUkSet,
                     .max_connections = 1,
                     .max_request_line = 2,
                     .max_head = 3,
                     .max_body = 4,
                     .idle_timeout = Seconds(5),
                     .head_timeout = Seconds(6),
                     .body_timeout = Seconds(7),
                     .send_timeout = Seconds(8),
                     .grace = Seconds(9),
                     .access_log_fd = 10,
                     .on_error = on_error}),
             values({Model::kUkSet, 1, 2, 3, 4, Seconds(5), Seconds(6), Seconds(7), Seconds(8),
                     Seconds(9), 10, on_error})));
}

#include "uk/httpd/server.h"

using uk::http::Response;
using uk::http::Server;

TEST(StatsFields) {
  const auto values = [](const uk::http::ServerStats& s) {
    return std::tuple(s.connections_open, s.connections, s.connections_refused, s.accept_pauses,
                      s.responses, s.body_bytes_sent, s.log_lines_dropped);
  };
  CHECK(Same(values({}), std::tuple(0UL, 0UL, 0UL, 0UL, std::array<std::uint64_t, 5>(), 0UL, 0UL)));
  CHECK(Same(values({.connections_open = 1,
                     .connections = 2,
                     .connections_refused = 3,
                     .accept_pauses = 4,
                     .responses = {5},
                     .body_bytes_sent = 6,
                     .log_lines_dropped = 7}),
             values({1, 2, 3, 4, {5}, 6, 7})));
}

static absl::Status Hello(Request&, Response& response) { return response.Send("hello"); }

TEST(AMistakeShowsInTheStatus) {
  Server server;
  server.Handle("/", Hello);
  CHECK(std::as_const(server).status().ok() && std::as_const(server).stats().connections == 0);
  server.Handle("/", Hello);
  CHECK(!server.status().ok() && server.Serve("127.0.0.1:0") == server.status());
}

static absl::Status ServeFrom(Server& server, uk::Listener& listener) {
  return server.Serve(std::move(listener));
}

static void Stop(Server& server) { server.Stop(); }

#include <thread>

#include "exchange.h"
#include "uk/reactor/runtime.h"

static std::string ServeOne(Server& server, std::string_view request) {
  uk::Listener listener = uk::Listener::Listen("127.0.0.1:0").value();
  std::string response;
  std::thread client([&, address = listener.local_address()] {
    uk::Socket socket = uk::Socket::Connect(address).value();
    CHECK(socket.Send(request) == std::ssize(request));
    char buffer[4096];
    for (ssize_t size; (size = socket.Recv(buffer)) > 0;) response.append(buffer, size);
    socket.Close();
    Stop(server);
  });
  CHECK(uk::Run({.cpu_vps = 2}, [&] { return ServeFrom(server, listener); }).ok());
  client.join();
  return response;
}

std::string Exchange(uk::http::Handler handler, std::string_view request) {
  Server server;
  server.Handle("/at", std::move(handler));
  return ServeOne(server, request);
}

TEST(EachModelServes) {
  for (const Model model : {Model::kUk, Model::kUkSet, Model::kPthread}) {
    Server server({.model = model});
    server.Handle("/", [model](Request& request, Response& response) {
      CHECK((uk::CurrentCpuVp() == -1) == (model == Model::kPthread));
      CHECK(model != Model::kUkSet || uk::CurrentCpuVp() == 1);
      return Hello(request, response);
    });
    CHECK(ServeOne(server, "GET / HTTP/1.0\r\n\r\n").ends_with("hello"));
    const uk::http::ServerStats stats = server.stats();
    CHECK(stats.connections == 1 && stats.responses[1] == 1 && stats.body_bytes_sent == 5);
  }
}

TEST(AHandlersErrorIsReported) {
  absl::Status told;
  Server server({.on_error = [&](const Request&, const absl::Status& error) { told = error; }});
  server.Handle("/", [](Request&, Response&) { return absl::NotFoundError(""); });
  CHECK(ServeOne(server, "GET / HTTP/1.0\r\n\r\n").starts_with("HTTP/1.1 500 "));
  CHECK(absl::IsNotFound(told));
}

TEST(CancellingTheCallerEndsServe) {
  Server server;
  const auto main = [&] {
    auto serving = uk::Spawn([&] { return server.Serve("127.0.0.1:0"); }).value();
    uk::Yield();
    serving.Cancel();
    return serving.Join();
  };
  CHECK(uk::Run({.cpu_vps = 1}, main).ok());
}
