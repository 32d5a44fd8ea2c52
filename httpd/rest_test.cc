// What resting gives a server whose handlers know nothing of it.

#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <string>
#include <vector>

#include "uk/httpd/server.h"
#include "uk/reactor/runtime.h"

namespace uk::http {
namespace {

constexpr absl::Duration kPatience = absl::Seconds(30);
constexpr int kConnections = 100;

template <typename Condition>
bool Eventually(Condition condition) {
  for (const Deadline give_up = kPatience; !condition(); usleep(200)) {
    if (give_up.HasPassed()) return false;
  }
  return true;
}

void Ask(Socket& socket, const std::string& path) {
  const std::string request = "GET " + path + " HTTP/1.1\r\nHost: h\r\n\r\n";
  EXPECT_EQ(socket.Send(request), std::ssize(request));
}

bool IsAnswered(Socket& socket) {
  std::string text;
  for (char buffer[512]; !text.ends_with("<answer>");) {
    const ssize_t size = socket.Recv(buffer, kPatience);
    if (size <= 0) return false;
    text.append(buffer, size);
  }
  return true;
}

class RestTest : public testing::TestWithParam<Reactor> {
 protected:
  void SetUp() override {
    if (!Runtime::Start({.cpu_vps = 1, .reactor = GetParam()}).ok()) GTEST_SKIP() << "refused";
  }

  void Start(const ServerOptions& options, std::size_t max_threads = 0) {
    runtime_ =
        Runtime::Start({.cpu_vps = 2, .max_threads = max_threads, .reactor = GetParam()}).value();
    server_.emplace(options);
    server_->Handle("/", [](Request&, Response& response) { return response.Send("<answer>"); });
    server_->Handle("/stall", [this](Request&, Response& response) {
      for (stalled_on_ = CurrentCpuVp(); stalled_on_ >= 0;) usleep(100);
      return response.Send("<answer>");
    });
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    address_ = listener.local_address();
    auto serve = [this, listener = std::move(listener)]() mutable {
      return server_->Serve(std::move(listener));
    };
    serving_ = runtime_->Spawn({.cpu_vp = 0}, std::move(serve)).value();
  }

  void TearDown() override {
    if (!serving_.joinable()) return;
    stalled_on_ = -1;
    server_->Stop();
    EXPECT_EQ(serving_.Join(), absl::OkStatus());
  }

  // Each has had an answer.
  std::vector<Socket> Connect(int count) {
    std::vector<Socket> sockets;
    for (int i = 0; i < count; ++i) {
      Ask(sockets.emplace_back(Socket::Connect(address_).value()), "/");
      EXPECT_TRUE(IsAnswered(sockets.back()));
    }
    return sockets;
  }

  bool EventuallyHasStacks(std::uint64_t count) {
    return Eventually([&] {
      const SchedulerStats stats = runtime_->stats();
      std::uint64_t cached = 0;
      for (const CpuVpStats& vp : stats.cpu_vps) cached += vp.cached_stacks;
      return stats.stacks.in_use - cached == count;
    });
  }

  std::unique_ptr<Runtime> runtime_;
  std::optional<Server> server_;
  Address address_;
  std::atomic<int> stalled_on_{-1};
  JoinHandle<absl::Status> serving_;
};

INSTANTIATE_TEST_SUITE_P(Reactors, RestTest,
                         testing::Values(Reactor::kIoUring, Reactor::kEpoll, Reactor::kPoll),
                         [](const auto& info) { return ToString(info.param); });

TEST_P(RestTest, AnIdleConnectionHasNoStackEvenIfItHasNeverSpoken) {
  Start({});
  std::vector<Socket> sockets = Connect(kConnections);
  sockets.push_back(Socket::Connect(address_).value());
  EXPECT_TRUE(Eventually([&] { return server_->stats().connections_open == sockets.size(); }));
  EXPECT_TRUE(EventuallyHasStacks(1));  // That of Serve's caller.
  for (Socket& socket : sockets) Ask(socket, "/");
  for (Socket& socket : sockets) EXPECT_TRUE(IsAnswered(socket));
}

TEST_P(RestTest, WithoutRestEachConnectionKeepsItsStack) {
  Start({.rest = false});
  const std::vector<Socket> sockets = Connect(kConnections);
  EXPECT_TRUE(EventuallyHasStacks(kConnections + 1));
}

// Connections are dealt to both cpu_vps, so one of the stalls is on the acceptor's.
TEST_P(RestTest, AStalledHandlerHoldsUpNeitherOldNorNewConnections) {
  Start({});
  std::vector<Socket> sockets = Connect(kConnections);
  for (int round = 0; round < 4; ++round) {
    // A thread that has sent its answer and not yet rested still has frames.
    ASSERT_TRUE(EventuallyHasStacks(1));
    Socket slow = Socket::Connect(address_).value();
    Ask(slow, "/stall");
    ASSERT_TRUE(Eventually([&] { return stalled_on_ >= 0; }));
    for (Socket& socket : sockets) Ask(socket, "/");
    for (Socket& socket : sockets) ASSERT_TRUE(IsAnswered(socket));
    Connect(2 + round);
    stalled_on_ = -1;
    EXPECT_TRUE(IsAnswered(slow));
  }
}

TEST_P(RestTest, TheAcceptorTakesNoPlaceOfAConnection) {
  Start({}, /*max_threads=*/2);  // Serve's caller, and one connection.
  Connect(1);
  Connect(1);
}

}  // namespace
}  // namespace uk::http
