// Requests that arrive together are answered together, but no answer waits for a slow handler.

#include <gtest/gtest.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>

#include "uk/httpd/server.h"
#include "uk/reactor/runtime.h"
#include "uk/sync/event.h"
#include "uk/syscalls/buffered_socket.h"

namespace uk::http {
namespace {

constexpr absl::Duration kPatience = absl::Seconds(30);

std::string Get(const std::string& path) { return "GET " + path + " HTTP/1.1\r\nHost: h\r\n\r\n"; }

// The body of the next answer, which is one line.
std::string NextBody(BufferedSocket& client) {
  while (!client.ReadLine(kPatience).value_or("").empty()) {
  }
  return std::string(client.ReadLine(kPatience).value_or("none"));
}

std::uint32_t PacketsReceived(BufferedSocket& client) {
  tcp_info info{};
  socklen_t size = sizeof info;
  EXPECT_EQ(getsockopt(client.socket().fd(), IPPROTO_TCP, TCP_INFO, &info, &size), 0);
  return info.tcpi_data_segs_in;
}

struct Setting {
  const char* name;
  Model model;
  bool rest;
  Reactor reactor;
};

class PipelineTest : public testing::TestWithParam<Setting> {
 protected:
  void SetUp() override {
    runtime_ = Runtime::Start({.cpu_vps = 1, .reactor = GetParam().reactor}).value();
    server_.emplace(ServerOptions{
        .model = GetParam().model, .grace = absl::Milliseconds(1), .rest = GetParam().rest});
    server_->Handle("/", [](Request& request, Response& response) {
      return response.Send(std::string(request.path()) + request.ReadAll().value() + "\n");
    });
    server_->Handle("/computes", [this](Request&, Response& response) {
      while (!released_.is_set()) {
      }
      return response.Send("computed\n");
    });
    server_->Handle("/waits", [this](Request&, Response& response) {
      released_.Wait();
      return response.Send("waited\n");
    });
    server_->Handle("/lingers", [this](Request&, Response& response) {
      const absl::Status sent = response.Send("early\n");
      while (!released_.is_set()) usleep(100);
      return sent;
    });
    server_->Handle("/flushes", [this](Request&, Response& response) {
      absl::Status sent = response.Send("flushed\n");
      sent.Update(response.Flush());
      EXPECT_EQ(PacketsReceived(*client_), 1U);
      released_.Set();
      return sent;
    });
    server_->Handle("/throws", [](Request&, Response& response) -> absl::Status {
      response.SetLength(10);
      response.Write("part\n").IgnoreError();
      throw std::runtime_error("midway");
    });
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    client_.emplace(Socket::Connect(listener.local_address()).value());
    serving_ = runtime_
                   ->Spawn([this, listener = std::move(listener)]() mutable {
                     return server_->Serve(std::move(listener));
                   })
                   .value();
  }

  void TearDown() override {
    released_.Set();
    server_->Stop();
    EXPECT_EQ(serving_.Join(), absl::OkStatus());
  }

  void ExpectQuickBefore(const std::string& slow_path, const std::string& slow_body) {
    ASSERT_TRUE(client_->Send(Get("/quick") + Get(slow_path)).ok());
    EXPECT_EQ(NextBody(*client_), "/quick");
    released_.Set();
    EXPECT_EQ(NextBody(*client_), slow_body);
  }

  Event released_;
  std::unique_ptr<Runtime> runtime_;
  std::optional<Server> server_;
  JoinHandle<absl::Status> serving_;
  std::optional<BufferedSocket> client_;
};

INSTANTIATE_TEST_SUITE_P(Settings, PipelineTest,
                         testing::Values(Setting{"resting", Model::kUk, true, Reactor::kAuto},
                                         Setting{"blocking", Model::kUk, false, Reactor::kAuto},
                                         Setting{"poll", Model::kUk, true, Reactor::kPoll},
                                         Setting{"pthread", Model::kPthread, true, Reactor::kAuto}),
                         [](const auto& info) { return info.param.name; });

// A batch that a pause of the machine interrupts takes a packet more, so this counts the best one.
TEST_P(PipelineTest, ABatchIsAnsweredInOrderAndInOnePacket) {
  std::string batch;
  for (int i = 0; i < 8; ++i) {
    batch += Get("/" + std::to_string(i));
    batch += "PUT /put HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n\r\n" + std::to_string(i);
  }
  std::uint32_t fewest = UINT32_MAX;
  for (int round = 0; round < 50; ++round) {
    const std::uint32_t before = PacketsReceived(*client_);
    ASSERT_TRUE(client_->Send(batch).ok());
    for (int i = 0; i < 8; ++i) {
      ASSERT_EQ(NextBody(*client_), "/" + std::to_string(i));
      ASSERT_EQ(NextBody(*client_), "/put" + std::to_string(i));
    }
    fewest = std::min(fewest, PacketsReceived(*client_) - before);
  }
  EXPECT_EQ(fewest, 1U);
}

TEST_P(PipelineTest, AHandlerThatComputesHoldsBackNoEarlierAnswer) {
  ExpectQuickBefore("/computes", "computed");
}

TEST_P(PipelineTest, NorDoesOneThatWaits) { ExpectQuickBefore("/waits", "waited"); }

TEST_P(PipelineTest, NorDoesAHandlerHoldBackItsOwnByGoingOn) {
  ASSERT_TRUE(client_->Send(Get("/lingers") + Get("/next")).ok());
  EXPECT_EQ(NextBody(*client_), "early");
}

TEST_P(PipelineTest, AfterAFlushTheAnswerHasLeft) {
  ASSERT_TRUE(client_->Send(Get("/flushes") + "GET /next").ok());
  EXPECT_EQ(released_.Wait(kPatience), WaitStatus::kOk);
}

TEST_P(PipelineTest, AnUnfinishedRequestHoldsBackNoAnswer) {
  ASSERT_TRUE(client_->Send(Get("/whole") + "GET /ha").ok());
  EXPECT_EQ(NextBody(*client_), "/whole");
  ASSERT_TRUE(client_->SendLast({"lf HTTP/1.1\r\nHost: h\r\n\r\n", Get("/last")}).ok());
  EXPECT_EQ(NextBody(*client_), "/half");
  EXPECT_EQ(NextBody(*client_), "/last");
}

TEST_P(PipelineTest, AFailureComesAfterTheAnswersBeforeIt) {
  ASSERT_TRUE(client_->Send(Get("/good") + Get("/throws")).ok());
  EXPECT_EQ(NextBody(*client_), "/good");
  EXPECT_EQ(NextBody(*client_), "part");
  EXPECT_TRUE(absl::IsOutOfRange(client_->Peek(1, kPatience).status()));
}

// The test ends only if the server does.
TEST_P(PipelineTest, AClientThatReadsNothingDoesNotOutlastTheGrace) {
  std::string batch;
  for (int i = 0; i < 100; ++i) batch += Get("/" + std::string(1000, 'x'));
  while (client_->socket().Send(batch, absl::Milliseconds(50)) == std::ssize(batch)) {
  }
  EXPECT_EQ(errno, ETIMEDOUT);
}

}  // namespace
}  // namespace uk::http
