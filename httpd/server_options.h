// How a Server is set up. httpd's flags have the same names and defaults.
//
//   uk::http::Server server({.max_body = 1 << 20, .idle_timeout = absl::Seconds(5)});

#ifndef UK_HTTPD_SERVER_OPTIONS_H_
#define UK_HTTPD_SERVER_OPTIONS_H_

#include <cstddef>
#include <cstdint>
#include <functional>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "uk/httpd/version.h"

namespace uk::http {

class Request;

// What runs a connection. The code that it runs is the same.
enum class Model {
  // A user thread in the set of the thread that calls Serve.
  kUk,
  // A user thread on any cpu_vp but that of Serve's caller, which blocks in the kernel's accept. No
  // other thread should run there.
  kUkSet,
  // A kernel thread. Serve's caller blocks in the kernel's accept, and needs no runtime.
  kPthread,
};

struct ServerOptions {
  Model model = Model::kUk;

  // Each limit with the status that a client gets past it. Sizes are in bytes.
  std::size_t max_connections = 100'000;   // 503
  std::size_t max_request_line = 8 << 10;  // 414
  std::size_t max_head = 64 << 10;         // 431. The request line and the fields together.
  std::uint64_t max_body = 1 << 30;        // 413

  // A timeout never fires early, and may fire 0.1 s late.
  absl::Duration idle_timeout = absl::Seconds(75);  // For a request to begin. Closes in silence.
  absl::Duration head_timeout = absl::Seconds(20);  // From there to the end of its head. 408.
  absl::Duration body_timeout = absl::Seconds(60);  // For each piece of its body. 408.
  absl::Duration send_timeout = absl::Seconds(60);  // For the client to take anything. Resets.

  // How long requests in flight may go on after Stop. Then their threads are cancelled.
  absl::Duration grace = absl::Seconds(10);

  // Gets a line for each response, in the combined format, and must stay open until Serve returns.
  // No request waits for it: with 4 MiB waiting to be written, lines are dropped and counted.
  int access_log_fd = -1;

  // Told, on the connection's thread, of a handler that threw or returned an error, unless the
  // client was the cause. The client never sees the error's text. It must not throw.
  std::function<void(const Request&, const absl::Status&)> on_error{};

  // A user thread rests between requests, and under Model::kUk so does the one that accepts. An
  // idle connection then has no stack, and a handler that computes does not hold up the others
  // while a cpu_vp is idle. With false, each blocks on its stack, and stays on its cpu_vp for life.
  bool rest = true;
};

}  // namespace uk::http

#endif  // UK_HTTPD_SERVER_OPTIONS_H_
