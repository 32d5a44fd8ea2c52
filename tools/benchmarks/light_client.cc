// A client that costs as little as one can, so that a fast server still has a queue of work. Each
// connection sends a pipeline of requests, takes the replies, and starts again.
//
//   light_client --port=8080 --server_pid=123 --path=/file --connections=64 --pipeline=16
//   light_client --port=6379 --server_pid=123 --command=GET --connections=256
//
// It prints one JSON object, as load_generator does. While it measures, it counts the replies'
// bytes and does not copy them. Before and after, it reads and checks a pipeline on every
// connection, which a reply of another length would have put out of step. It spins: give it a core.

#include <liburing.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/client.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The server's port on 127.0.0.1.");
ABSL_FLAG(std::string, path, "", "What to GET from an HTTP server.");
ABSL_FLAG(std::string, command, "", "SET or GET, for a server of the Redis protocol.");
ABSL_FLAG(int, connections, 1, "Connections.");
ABSL_FLAG(int, pipeline, 1, "Requests that a connection sends at once.");
ABSL_FLAG(double, seconds, 1, "The length of the measured window.");
ABSL_FLAG(int, server_pid, 0, "The process whose CPU time over the window is reported.");

namespace uk::bench {
namespace {

constexpr unsigned kSubmissionEntries = 1024;
constexpr unsigned kCompletionEntries = 65536;
constexpr int kMaxConnections = kCompletionEntries / 2;
constexpr int kMaxPipeline = 256;
constexpr unsigned kCompletionsPerTurn = 64;
constexpr size_t kValueBytes = 64;

std::string Bulk(std::string_view text) {
  return "$" + std::to_string(text.size()) + "\r\n" + std::string(text) + "\r\n";
}

// Blocks until `received` has grown.
void ReceiveMore(int fd, std::string& received) {
  char buffer[65536];
  const ssize_t size = recv(fd, buffer, sizeof buffer, 0);
  CheckCall(size >= 0, "waiting for a reply");
  if (size == 0) Fail("the server closed a connection");
  received.append(buffer, static_cast<size_t>(size));
}

// One connection's requests, and what must come back.
class Pipeline {
 public:
  static Pipeline ForHttp(const std::string& path, int depth) {
    Pipeline pipeline(depth, "");
    for (int i = 0; i < depth; ++i) pipeline.requests_ += HttpRequest(path);
    return pipeline;
  }

  // Every request has a key of its own, from `first_key` on.
  static Pipeline ForRedis(bool sets, int depth, int first_key) {
    const std::string value = Bulk(std::string(kValueBytes, 'v'));
    Pipeline pipeline(depth, sets ? "+OK\r\n" : value);
    for (int key = first_key; key < first_key + depth; ++key) {
      pipeline.requests_ += sets ? "*3\r\n" + Bulk("SET") : "*2\r\n" + Bulk("GET");
      pipeline.requests_ += Bulk("key:" + std::to_string(key)) + (sets ? value : "");
    }
    return pipeline;
  }

  const std::string& requests() const { return requests_; }

  // Sends the requests, and checks the replies. Returns the length of them all.
  size_t Exchange(int fd) const {
    CheckCall(send(fd, requests_.data(), requests_.size(), MSG_NOSIGNAL) == std::ssize(requests_),
              "send");
    std::string received;
    size_t checked = 0;
    for (int left = depth_; left > 0;) {
      const std::string_view next = std::string_view(received).substr(checked);
      const size_t length = reply_.empty() ? HttpReplyLength(next) : reply_.size();
      if (!next.starts_with(reply_.substr(0, next.size()))) Fail("a reply is wrong");
      if (length == 0 || next.size() < length) {
        ReceiveMore(fd, received);
      } else {
        checked += length;
        --left;
      }
    }
    if (checked != received.size()) Fail("a reply is too long");
    return checked;
  }

 private:
  Pipeline(int depth, std::string reply) : depth_(depth), reply_(std::move(reply)) {}

  int depth_;
  std::string requests_;
  std::string reply_;  // Empty for HTTP.
};

class LightClient {
 public:
  LightClient() {
    io_uring_params params = {
        .cq_entries = kCompletionEntries,
        .flags = IORING_SETUP_CQSIZE | IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN};
    errno = -io_uring_queue_init_params(kSubmissionEntries, &ring_, &params);
    CheckCall(errno == 0, "io_uring_setup");
  }

  // A blocking receive on it gives up on a server that has stalled.
  static int Connect(int port) {
    const int fd = ConnectToLoopback(port);
    const timeval limit = {.tv_sec = static_cast<time_t>(kStallSeconds)};
    CheckCall(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0, "setsockopt");
    return fd;
  }

  void Add(int fd, Pipeline pipeline) {
    const size_t length = pipeline.Exchange(fd);
    connections_.push_back({fd, length, std::move(pipeline)});
  }

  void CheckAll() const {
    for (const Connection& connection : connections_) {
      if (connection.pipeline.Exchange(connection.fd) != connection.length) {
        Fail("the replies have changed their length");
      }
    }
  }

  // Offers load for `seconds`, and awaits the last reply. Returns the time of each pipeline.
  std::vector<double> Run(double seconds) {
    std::vector<double> latencies;
    double progress = Now();
    const double end = progress + seconds;
    for (Connection& connection : connections_) Ask(connection, progress);
    for (size_t busy = connections_.size(); busy > 0;) {
      io_uring_submit_and_get_events(&ring_);
      const double now = Now();
      if (now > progress + kStallSeconds) Fail("the server stopped answering");
      io_uring_cqe* completions[kCompletionsPerTurn];
      if (io_uring_cq_ready(&ring_) == 0) continue;
      const unsigned count = io_uring_peek_batch_cqe(&ring_, completions, kCompletionsPerTurn);
      for (unsigned i = 0; i < count; ++i) {
        auto* const connection = static_cast<Connection*>(io_uring_cqe_get_data(completions[i]));
        if (completions[i]->res == 0) Fail("the server closed a connection");
        errno = -completions[i]->res;
        CheckCall(connection != nullptr && errno < 0, connection == nullptr ? "send" : "recv");
        connection->left -= static_cast<size_t>(completions[i]->res);
        if (connection->left > 0) {
          Discard(*connection);
          continue;
        }
        latencies.push_back(now - connection->asked);
        now < end ? Ask(*connection, now) : static_cast<void>(--busy);
      }
      io_uring_cq_advance(&ring_, count);
      progress = now;
    }
    return latencies;
  }

 private:
  struct Connection {
    int fd;
    size_t length;  // Of a pipeline's replies.
    Pipeline pipeline;
    size_t left = 0;
    double asked = 0;
  };

  io_uring_sqe& NextEntry() {
    if (io_uring_sq_space_left(&ring_) == 0) io_uring_submit(&ring_);
    return *io_uring_get_sqe(&ring_);
  }

  // Only a send that fails completes.
  void Ask(Connection& connection, double now) {
    const std::string& requests = connection.pipeline.requests();
    io_uring_sqe& entry = NextEntry();
    io_uring_prep_send(&entry, connection.fd, requests.data(), requests.size(),
                       MSG_NOSIGNAL | MSG_WAITALL);
    io_uring_sqe_set_flags(&entry, IOSQE_CQE_SKIP_SUCCESS);
    io_uring_sqe_set_data(&entry, nullptr);
    connection.left = connection.length;
    connection.asked = now;
    Discard(connection);
  }

  // With MSG_TRUNC, TCP writes nothing to the buffer.
  void Discard(Connection& connection) {
    io_uring_sqe& entry = NextEntry();
    io_uring_prep_recv(&entry, connection.fd, &connection, connection.left, MSG_TRUNC);
    if (connection.left == connection.length) entry.ioprio = IORING_RECVSEND_POLL_FIRST;
    io_uring_sqe_set_data(&entry, &connection);
  }

  io_uring ring_;
  std::vector<Connection> connections_;
};

void Main() {
  const std::string path = absl::GetFlag(FLAGS_path), command = absl::GetFlag(FLAGS_command);
  const int connections = absl::GetFlag(FLAGS_connections), depth = absl::GetFlag(FLAGS_pipeline);
  const double seconds = absl::GetFlag(FLAGS_seconds);
  if (path.empty() ? command != "SET" && command != "GET" : !command.empty()) {
    Fail("give either --path, or --command=SET or GET");
  }
  if (seconds <= 0) Fail("--seconds must be positive");
  if (connections < 1 || connections > kMaxConnections) Fail("--connections must be 1 to 32768");
  if (depth < 1 || depth > kMaxPipeline) Fail("--pipeline must be from 1 to 256");
  const ServerClock server(absl::GetFlag(FLAGS_server_pid));

  LightClient client;
  for (int i = 0; i < connections; ++i) {
    const int fd = LightClient::Connect(absl::GetFlag(FLAGS_port));
    if (command == "GET") Pipeline::ForRedis(/*sets=*/true, depth, i * depth).Exchange(fd);
    client.Add(fd, path.empty() ? Pipeline::ForRedis(command == "SET", depth, i * depth)
                                : Pipeline::ForHttp(path, depth));
  }
  client.Run(kWarmUpSeconds);

  const double start = Now(), cpu_start = server.Read();
  Report report = {.latencies = client.Run(seconds)};
  report.cpu_seconds = server.Read() - cpu_start;
  report.seconds = Now() - start;
  report.requests = report.latencies.size() * static_cast<size_t>(depth);
  client.CheckAll();
  Print(std::move(report));
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Main();
}
