// A load generator for what wrk cannot measure: latency at a fixed offered rate, TCP echo, and a
// window that opens only once every connection is established and has been answered.
//
//   load_generator --port=8080 --path=/file --connections=256 --rate=20000 --seconds=1
//
// It prints one JSON object. With --rate, a request's latency counts from the moment at which it
// was due, so a server that stalls is charged for the requests that it held up. The generator
// spins, which keeps its own wake-ups out of the figures: give it a core. Where it must share the
// server's, use --sleep. `late_p99_us` then tells how much of the tail passed before the send.

#include <poll.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <array>
#include <cstddef>
#include <ctime>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/client.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The server's port on 127.0.0.1.");
ABSL_FLAG(std::string, path, "", "What to GET. Without it, the server is taken to echo.");
ABSL_FLAG(int, echo_bytes, 64, "The size of a message to an echo server.");
ABSL_FLAG(int, connections, 1, "Connections, each with at most one request in flight.");
ABSL_FLAG(double, rate, 0, "Requests per second. With 0, each reply prompts the next request.");
ABSL_FLAG(double, seconds, 1, "The length of the measured window.");
ABSL_FLAG(std::string, slow_path, "",
          "What one more connection GETs back to back. Its replies are counted, but not timed.");
ABSL_FLAG(bool, sleep, false, "Sleep until a reply arrives or a request is due.");
ABSL_FLAG(int, server_pid, 0, "The process whose CPU time over the window is reported.");

namespace uk::bench {
namespace {

// Connections opened before waiting for their first replies: few enough for any accept queue.
constexpr int kConnectBatch = 256;
// Sends, and then receives, per turn of the loop. Short turns keep the timestamps prompt.
constexpr int kTurn = 32;

class LoadGenerator {
 public:
  enum class Protocol { kHttp, kEcho };
  enum class Waiting { kSpin, kSleep };

  LoadGenerator(Protocol protocol, std::string request, Waiting waiting)
      : protocol_(protocol),
        request_(std::move(request)),
        waiting_(waiting),
        epoll_(epoll_create1(EPOLL_CLOEXEC)) {
    CheckCall(epoll_ >= 0, "epoll_create1");
    // By default the kernel may end a sleep 50 µs late, which would count against the server.
    if (waiting == Waiting::kSleep) CheckCall(prctl(PR_SET_TIMERSLACK, 1UL) == 0, "prctl");
  }

  // Opens the connections and has one request answered on each.
  void Connect(int port, int count) {
    for (int i = 1; i <= count; ++i) {
      Connection& connection = connections_.emplace_back(Connection{ConnectToLoopback(port)});
      Watch(connection);
      Send(connection, Now());
      if (i % kConnectBatch == 0 || i == count) AwaitReplies();
    }
  }

  // Opens one more connection, which repeats `request` for as long as Run offers load.
  void ConnectSlow(int port, std::string request) {
    slow_request_ = std::move(request);
    Watch(slow_.emplace(Connection{ConnectToLoopback(port)}));
  }

  // Offers load for `seconds`, and awaits the last reply.
  Report Run(double seconds, double rate) {
    samples_.latencies.clear();
    samples_.lateness.clear();
    samples_.slow_requests = 0;
    const double start = Now();
    end_ = start + seconds;
    if (slow_) Send(*slow_, start);
    for (double sent = 0, due = start;; Poll(idle_.empty() ? StallTime() : due)) {
      for (int i = 0; i < kTurn && !idle_.empty(); ++i, ++sent) {
        const double now = Now();
        due = rate > 0 ? start + sent / rate : now;
        if (due > now) break;
        if (due >= end_) {
          AwaitReplies();
          return samples_;
        }
        if (rate > 0) samples_.lateness.push_back(now - due);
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

  bool IsSlow(const Connection& connection) const { return slow_ && &connection == &*slow_; }

  double StallTime() const { return last_progress_ + kStallSeconds; }

  void Watch(Connection& connection) const {
    epoll_event event = {.events = EPOLLIN, .data = {.ptr = &connection}};
    CheckCall(epoll_ctl(epoll_, EPOLL_CTL_ADD, connection.fd, &event) == 0, "epoll_ctl");
  }

  void Send(Connection& connection, double due) {
    const std::string& request = IsSlow(connection) ? slow_request_ : request_;
    connection.due = due;
    connection.received = 0;
    connection.reply_length = protocol_ == Protocol::kEcho ? request.size() : 0;
    CheckCall(
        send(connection.fd, request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request),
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
    --in_flight_;
    if (IsSlow(connection)) {
      ++samples_.slow_requests;
      if (last_progress_ < end_) Send(connection, last_progress_);
    } else {
      samples_.latencies.push_back(last_progress_ - connection.due);
      idle_.push_back(&connection);
    }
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

  // Until `wake` or a reply. epoll_wait's own timeout is in whole milliseconds.
  void Sleep(double wake) const {
    const auto nanoseconds = static_cast<time_t>((wake - Now()) * 1e9);
    if (nanoseconds <= 0) return;
    const timespec timeout = {nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000};
    pollfd replies = {.fd = epoll_, .events = POLLIN};
    ppoll(&replies, 1, &timeout, nullptr);
  }

  // Takes the replies that have come. The caller has nothing else to do before `wake`.
  void Poll(double wake) {
    if (waiting_ == Waiting::kSleep) Sleep(wake);
    std::array<epoll_event, kTurn> events;
    const int count = epoll_wait(epoll_, events.data(), kTurn, 0);
    for (int i = 0; i < count; ++i) Receive(*static_cast<Connection*>(events[i].data.ptr));
    if (in_flight_ > 0 && Now() > StallTime()) Fail("the server stopped answering");
  }

  void AwaitReplies() {
    while (in_flight_ > 0) Poll(StallTime());
  }

  const Protocol protocol_;
  const std::string request_;
  const Waiting waiting_;
  const int epoll_;
  std::deque<Connection> connections_;
  std::deque<Connection*> idle_;  // Longest idle first, so that every connection takes its turn.
  std::optional<Connection> slow_;
  std::string slow_request_;
  int in_flight_ = 0;
  double last_progress_ = 0;
  double end_ = 0;  // Of the load that Run offers.
  Report samples_;
  std::array<char, 65536> buffer_;
};

LoadGenerator GeneratorFromFlags() {
  const std::string path = absl::GetFlag(FLAGS_path);
  using enum LoadGenerator::Protocol;
  using enum LoadGenerator::Waiting;
  const auto waiting = absl::GetFlag(FLAGS_sleep) ? kSleep : kSpin;
  if (path.empty()) return {kEcho, std::string(absl::GetFlag(FLAGS_echo_bytes), 'x'), waiting};
  return {kHttp, HttpRequest(path), waiting};
}

void Main() {
  const double seconds = absl::GetFlag(FLAGS_seconds);
  const double rate = absl::GetFlag(FLAGS_rate);
  const int connections = absl::GetFlag(FLAGS_connections);
  if (seconds <= 0 || connections <= 0 || absl::GetFlag(FLAGS_echo_bytes) <= 0) {
    Fail("--seconds, --connections and --echo_bytes must be positive");
  }
  const std::string slow_path = absl::GetFlag(FLAGS_slow_path);
  if (!slow_path.empty() && absl::GetFlag(FLAGS_path).empty()) Fail("--slow_path needs --path");
  const ServerClock server(absl::GetFlag(FLAGS_server_pid));

  LoadGenerator generator = GeneratorFromFlags();
  generator.Connect(absl::GetFlag(FLAGS_port), connections);
  if (!slow_path.empty()) generator.ConnectSlow(absl::GetFlag(FLAGS_port), HttpRequest(slow_path));
  generator.Run(kWarmUpSeconds, rate);

  const double start = Now(), cpu_start = server.Read();
  Report report = generator.Run(seconds, rate);
  report.cpu_seconds = server.Read() - cpu_start;
  report.seconds = Now() - start;
  report.requests = report.latencies.size();
  Print(std::move(report));
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Main();
}
