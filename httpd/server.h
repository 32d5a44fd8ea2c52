// An HTTP/1.1 server with a thread per connection.
//
//   uk::http::Server server;
//   server.Handle("/", [](uk::http::Request&, uk::http::Response& response) {
//     return response.Send("Hello, world\n");
//   });
//   absl::Status status = uk::Run([&] { return server.Serve("127.0.0.1:8080"); });
//
// files.h, proxy.h and metrics.h have ready-made handlers.

#ifndef UK_HTTPD_SERVER_H_
#define UK_HTTPD_SERVER_H_

#include <array>
#include <cstdint>
#include <memory>
#include <string_view>

#include "absl/status/status.h"
#include "uk/httpd/handler.h"
#include "uk/httpd/server_options.h"
#include "uk/syscalls/socket.h"

namespace uk::http {
namespace internal {
class ServerCore;
}  // namespace internal

struct ServerStats {
  std::uint64_t connections_open = 0;
  // Totals since the start.
  std::uint64_t connections = 0;
  std::uint64_t connections_refused = 0;     // Past `max_connections`, or for want of a thread.
  std::uint64_t accept_pauses = 0;           // For want of descriptors or memory.
  std::array<std::uint64_t, 5> responses{};  // By class, from 1xx to 5xx.
  std::uint64_t body_bytes_sent = 0;
  std::uint64_t log_lines_dropped = 0;
};

class Server {
 public:
  explicit Server(ServerOptions options = {});
  // Serve must have returned.
  ~Server();

  // Sends `handler` the requests for `prefix` and for all below it: "/api" takes "/api" and
  // "/api/users", but not "/apiary". The longest prefix wins, and with none the answer is 404.
  // A prefix that is malformed or repeated shows in status(). A call once Serve has begun ends the
  // process with a message.
  void Handle(std::string_view prefix, Handler handler);

  // The first mistake in the options or in a call of Handle. Serve would return it at once.
  absl::Status status() const;

  // Accepts connections until Stop is called or, under Model::kUk, the calling thread is cancelled.
  // It then closes the listener and the idle connections, gives requests in flight the grace
  // period, and returns OK once every handler has. A server serves once.
  absl::Status Serve(Listener listener);
  absl::Status Serve(std::string_view address);

  // Any thread may call these, a handler too. Stop does not wait; a second call ends the grace.
  void Stop();
  ServerStats stats() const;

 private:
  std::unique_ptr<internal::ServerCore> core_;
};

}  // namespace uk::http

#endif  // UK_HTTPD_SERVER_H_
