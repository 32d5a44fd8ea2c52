// A load generator for what wrk cannot measure: latency at a fixed offered rate, TCP echo, and a
// window that opens only once every connection is established and has been answered.
//
//   load_generator --port=8080 --path=/file --connections=256 --rate=20000 --seconds=1
//
// It prints one JSON object. With --rate, a request's latency counts from the moment at which it
// was due, so a server that stalls is charged for the requests that it held up. The generator
// never sleeps, which keeps its own wake-ups out of the figures: give it a core.

#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdio>
#include <ctime>
#include <deque>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The server's port on 127.0.0.1.");
ABSL_FLAG(std::string, path, "", "What to GET. Without it, the server is taken to echo.");
ABSL_FLAG(int, echo_bytes, 64, "The size of a message to an echo server.");
ABSL_FLAG(int, connections, 1, "Connections, each with at most one request in flight.");
ABSL_FLAG(double, rate, 0, "Requests per second. With 0, each reply prompts the next request.");
ABSL_FLAG(double, seconds, 1, "The length of the measured window.");
ABSL_FLAG(int, server_pid, 0, "The process whose CPU time over the window is reported.");

namespace uk::bench {
namespace {

constexpr double kWarmUpSeconds = 0.1;
constexpr double kStallSeconds = 10;
// Connections opened before waiting for their first replies: few enough for any accept queue.
constexpr int kConnectBatch = 256;
// Sends, and then receives, per turn of the loop. Short turns keep the timestamps prompt.
constexpr int kTurn = 32;

double ReadClock(clockid_t clock) {
  timespec time;
  CheckCall(clock_gettime(clock, &time) == 0, "clock_gettime");
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) * 1e-9;
}

double Now() { return ReadClock(CLOCK_MONOTONIC); }

// The length of the HTTP reply that starts with `received`, or 0 while its head is incomplete.
size_t HttpReplyLength(std::string_view received) {
  const size_t head_end = received.find("\r\n\r\n");
  if (head_end == std::string_view::npos) return 0;
  const std::string_view head = received.substr(0, head_end);
  if (!head.starts_with("HTTP/1.1 200 ")) Fail(head.substr(0, head.find('\r')));
  constexpr std::string_view kField = "\r\nContent-Length: ";
  const size_t field = head.find(kField);
  size_t body = 0;
  if (field == std::string_view::npos ||
      std::from_chars(head.data() + field + kField.size(), head.data() + head.size(), body).ec !=
          std::errc()) {
    Fail("a reply has no Content-Length");
  }
  return head_end + 4 + body;
}

class LoadGenerator {
 public:
  enum class Protocol { kHttp, kEcho };

  LoadGenerator(Protocol protocol, std::string request)
      : protocol_(protocol), request_(std::move(request)), epoll_(epoll_create1(EPOLL_CLOEXEC)) {
    CheckCall(epoll_ >= 0, "epoll_create1");
  }

  // Opens the connections and has one request answered on each.
  void Connect(int port, int count) {
    for (int i = 1; i <= count; ++i) {
      Connection& connection = connections_.emplace_back(Connection{ConnectToLoopback(port)});
      epoll_event event = {.events = EPOLLIN, .data = {.ptr = &connection}};
      CheckCall(epoll_ctl(epoll_, EPOLL_CTL_ADD, connection.fd, &event) == 0, "epoll_ctl");
      Send(connection, Now());
      if (i % kConnectBatch == 0 || i == count) AwaitReplies();
    }
  }

  // Offers load for `seconds`, awaits the last reply, and returns the latency of each request.
  std::vector<double> Run(double seconds, double rate) {
    latencies_.clear();
    const double start = Now();
    for (double sent = 0;; Poll()) {
      for (int i = 0; i < kTurn && !idle_.empty(); ++i, ++sent) {
        const double now = Now();
        const double due = rate > 0 ? start + sent / rate : now;
        if (due > now) break;
        if (due >= start + seconds) {
          AwaitReplies();
          return latencies_;
        }
        Send(*idle_.front(), due);
        idle_.pop_front();
      }
    }
  }

 private:
  struct Connection {
    int fd;
    double due = 0;
    size_t reply_length = 0;  // 0 until it is known.
    size_t received = 0;
    std::string partial_head;
  };

  void Send(Connection& connection, double due) {
    connection.due = due;
    connection.received = 0;
    connection.reply_length = protocol_ == Protocol::kEcho ? request_.size() : 0;
    CheckCall(
        send(connection.fd, request_.data(), request_.size(), MSG_NOSIGNAL) == std::ssize(request_),
        "send");
    if (in_flight_++ == 0) last_progress_ = Now();
  }

  void Receive(Connection& connection) {
    const ssize_t count = recv(connection.fd, buffer_.data(), buffer_.size(), MSG_DONTWAIT);
    CheckCall(count >= 0, "recv");
    if (count == 0) Fail("the server closed a connection");
    connection.received += static_cast<size_t>(count);
    if (connection.reply_length == 0) {
      ReadHead(connection, {buffer_.data(), static_cast<size_t>(count)});
      if (connection.reply_length == 0) return;
    }
    if (connection.received < connection.reply_length) return;
    if (connection.received > connection.reply_length) Fail("a reply is too long");
    last_progress_ = Now();
    latencies_.push_back(last_progress_ - connection.due);
    --in_flight_;
    idle_.push_back(&connection);
  }

  static void ReadHead(Connection& connection, std::string_view piece) {
    if (connection.partial_head.empty()) {
      connection.reply_length = HttpReplyLength(piece);
      if (connection.reply_length == 0) connection.partial_head = piece;
    } else {
      connection.reply_length = HttpReplyLength(connection.partial_head.append(piece));
      if (connection.reply_length != 0) connection.partial_head.clear();
    }
  }

  void Poll() {
    std::array<epoll_event, kTurn> events;
    const int count = epoll_wait(epoll_, events.data(), kTurn, 0);
    for (int i = 0; i < count; ++i) Receive(*static_cast<Connection*>(events[i].data.ptr));
    if (in_flight_ > 0 && Now() - last_progress_ > kStallSeconds) {
      Fail("the server stopped answering");
    }
  }

  void AwaitReplies() {
    while (in_flight_ > 0) Poll();
  }

  const Protocol protocol_;
  const std::string request_;
  const int epoll_;
  std::deque<Connection> connections_;
  std::deque<Connection*> idle_;  // Longest idle first, so that every connection takes its turn.
  int in_flight_ = 0;
  double last_progress_ = 0;
  std::vector<double> latencies_;
  std::array<char, 65536> buffer_;
};

LoadGenerator GeneratorFromFlags() {
  const std::string path = absl::GetFlag(FLAGS_path);
  if (path.empty()) {
    return {LoadGenerator::Protocol::kEcho, std::string(absl::GetFlag(FLAGS_echo_bytes), 'x')};
  }
  return {LoadGenerator::Protocol::kHttp, "GET " + path + " HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"};
}

void Main() {
  const double seconds = absl::GetFlag(FLAGS_seconds);
  const double rate = absl::GetFlag(FLAGS_rate);
  const int connections = absl::GetFlag(FLAGS_connections);
  if (seconds <= 0 || connections <= 0 || absl::GetFlag(FLAGS_echo_bytes) <= 0) {
    Fail("--seconds, --connections and --echo_bytes must be positive");
  }
  const int server = absl::GetFlag(FLAGS_server_pid);
  clockid_t server_clock;
  if (server <= 0 || clock_getcpuclockid(server, &server_clock) != 0) {
    Fail("--server_pid must name a running process");
  }

  LoadGenerator generator = GeneratorFromFlags();
  generator.Connect(absl::GetFlag(FLAGS_port), connections);
  generator.Run(kWarmUpSeconds, rate);

  const double start = Now();
  const double cpu_start = ReadClock(server_clock);
  std::vector<double> latencies = generator.Run(seconds, rate);
  const double cpu_seconds = ReadClock(server_clock) - cpu_start;
  const double elapsed = Now() - start;

  if (latencies.empty()) Fail("the window was too short for a request");
  std::sort(latencies.begin(), latencies.end());
  std::printf(R"({"requests": %zu, "seconds": %g, "cpu_seconds": %g, "p50_us": %g, "p99_us": %g})"
              "\n",
              latencies.size(), elapsed, cpu_seconds, latencies[latencies.size() / 2] * 1e6,
              latencies[latencies.size() * 99 / 100] * 1e6);
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Main();
}
