// The library as a handler's author sees it. The tests in program/ cover the program and its
// handlers.

#include "uk/httpd/server.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/time.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <future>
#include <mutex>
#include <stdexcept>
#include <string>
#include <vector>

#include "uk/reactor/runtime.h"
#include "uk/sync/event.h"

namespace uk::http {
namespace {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::EndsWith;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using ::testing::StartsWith;

constexpr absl::Duration kPatience = absl::Seconds(60);

std::string Head(const std::string& method_and_target, const std::string& fields = "") {
  return method_and_target + " HTTP/1.1\r\nHost: h\r\n" + fields + "\r\n";
}

// Reads until the text ends with `end`, or with an empty `end` until the close.
std::string ReadUntil(Socket& socket, std::string_view end = {}) {
  std::string text;
  for (char buffer[4096]; end.empty() || !text.ends_with(end);) {
    const ssize_t size = socket.Recv(buffer, kPatience);
    if (size <= 0) return size < 0 ? text + "<error>" : text;
    text.append(buffer, size);
  }
  return text;
}

absl::Status Echo(Request& request, Response& response) {
  const absl::StatusOr<std::string> body = request.ReadAll(10);
  return body.ok() ? response.Send("<" + *body + ">") : body.status();
}

class ServerTest : public ::testing::TestWithParam<Model> {
 protected:
  void Start() {
    Listener listener = Listener::Listen("127.0.0.1:0").value();
    address_ = listener.local_address();
    serving_ = std::async(std::launch::async, [this, listener = std::move(listener)]() mutable {
      const auto serve = [&] { return server_.Serve(std::move(listener)); };
      return GetParam() == Model::kPthread ? serve() : uk::Run({.cpu_vps = 2}, serve);
    });
  }

  void Finish() {
    if (!serving_.valid()) return;
    server_.Stop();
    EXPECT_EQ(serving_.get(), absl::OkStatus());
  }

  void TearDown() override { Finish(); }

  Socket Connect(const std::string& text) {
    if (!serving_.valid()) Start();
    Socket socket = Socket::Connect(address_, kPatience).value();
    EXPECT_EQ(socket.Send(text, kPatience), std::ssize(text));
    return socket;
  }

  // All that the server says to `text` and a half-close.
  std::string Talk(const std::string& text) {
    Socket socket = Connect(text);
    socket.Shutdown(SHUT_WR);
    return ReadUntil(socket);
  }

  std::vector<std::string> errors() {
    const std::lock_guard lock(mutex_);
    return errors_;
  }

  Mutex mutex_;
  std::vector<std::string> errors_;
  Event event_;
  Server server_{{.model = GetParam(),
                  .grace = absl::Hours(1),
                  .on_error = [this](const Request&, const absl::Status& status) {
                    const std::lock_guard lock(mutex_);
                    errors_.emplace_back(status.message());
                  }}};
  Address address_;
  std::future<absl::Status> serving_;
};

INSTANTIATE_TEST_SUITE_P(Models, ServerTest,
                         ::testing::Values(Model::kUk, Model::kUkSet, Model::kPthread));

TEST_P(ServerTest, TheLongestPrefixGetsTheRequestAndItsParts) {
  for (const char* prefix : {"/a", "/a/b%20c/", "/ab"}) {
    server_.Handle(prefix, [](Request& request, Response& response) {
      std::string text;
      for (const std::string_view part : {request.method(), request.prefix(), request.path(),
                                          request.query(), request.host(), request.client()}) {
        text.append("|").append(part);
      }
      return response.Send(text);
    });
  }
  EXPECT_THAT(Talk(Head("GET /a/x/../b%20c/d?e=%20")),
              EndsWith("|GET|/a/b c|/a/b c/d|e=%20|h|127.0.0.1"));
  EXPECT_THAT(Talk(Head("PUT http://g:1/a/b")), EndsWith("|PUT|/a|/a/b||g:1|127.0.0.1"));
  EXPECT_THAT(Talk(Head("GET /abc")), StartsWith("HTTP/1.1 404 "));
}

TEST_P(ServerTest, AConnectionRunsWhereItsModelSays) {
  server_.Handle("/", [](Request&, Response& response) {
    return response.Send(CurrentCpuVp() < 0 ? "kernel" : "user " + std::to_string(CurrentCpuVp()));
  });
  for (int i = 0; i < 4; ++i) {
    EXPECT_THAT(Talk(Head("GET /")), HasSubstr(GetParam() == Model::kPthread ? "kernel"
                                               : GetParam() == Model::kUkSet ? "user 1"
                                                                             : "user"));
  }
}

TEST_P(ServerTest, AHandlerThatThrowsOrFailsGives500AndTheConnectionGoesOn) {
  server_.Handle("/", [](Request& request, Response& response) {
    response.AddField("Set-Cookie", "secret");
    Yield();
    if (request.path() == "/throw") throw std::runtime_error("secret");
    if (request.path() == "/int") throw 1;
    return absl::NotFoundError("secret");
  });
  server_.Handle("/ok", [](Request&, Response&) { return absl::OkStatus(); });
  EXPECT_THAT(Talk(Head("GET /throw") + Head("GET /int") + Head("GET /fail") + Head("GET /ok")),
              AllOf(StartsWith("HTTP/1.1 500 "), Not(HasSubstr("secret")), HasSubstr(" 200 OK")));
  EXPECT_THAT(errors(), ElementsAre("the handler threw: secret", "the handler threw", "secret"));
  EXPECT_THAT(server_.stats().responses, ElementsAre(0, 1, 0, 0, 3));
}

TEST_P(ServerTest, AFailureMidBodyLeavesTheResponseVisiblyShort) {
  server_.Handle("/", [](Request& request, Response& response) -> absl::Status {
    if (request.path() == "/short") response.SetLength(10);
    if (absl::Status sent = response.Write("part"); request.path() == "/short") return sent;
    throw std::runtime_error("late");
  });
  EXPECT_THAT(Talk(Head("GET /") + Head("GET /")), EndsWith("\r\n\r\n4\r\npart\r\n"));
  EXPECT_THAT(Talk(Head("GET /short") + Head("GET /")), EndsWith("10\r\n\r\npart"));
  EXPECT_THAT(errors(), ElementsAre(HasSubstr("late"), HasSubstr("length")));
}

TEST_P(ServerTest, WrongUseOfAResponseIsA500ThatNamesTheMistake) {
  const std::pair<const char*, void (*)(Response&)> mistakes[] = {
      {"control", [](Response& r) { r.AddField("A", "b\r\nForged: c"); }},
      {"token", [](Response& r) { r.AddField("A b", "c"); }},
      {"server", [](Response& r) { r.AddField("content-length", "1"); }},
      {"status", [](Response& r) { r.SetStatus(99); }},
      {"length", [](Response& r) { r.SetLength(1); }},
      {"Upgrade", [](Response& r) { r.SwitchProtocols("a").IgnoreError(); }}};
  for (const auto& [word, make] : mistakes) {
    server_.Handle(std::string("/") + word, [make = make](Request&, Response& response) {
      make(response);
      return response.Send("body");
    });
  }
  for (const auto& [word, make] : mistakes) {
    EXPECT_THAT(Talk(Head(std::string("GET /") + word)),
                AllOf(StartsWith("HTTP/1.1 500 "), Not(HasSubstr("Forged"))));
    EXPECT_THAT(errors().back(), HasSubstr(word));
  }
}

TEST_P(ServerTest, BodiesArriveByLengthOrInChunksWithinTheHandlersLimit) {
  server_.Handle("/", Echo);
  const std::string chunked = Head("POST /", "Transfer-Encoding: chunked\r\n");
  EXPECT_THAT(Talk(Head("POST /", "Content-Length: 2\r\n") + "ab" + chunked +
                   "1;x=y\r\nc\r\n2\r\nde\r\n0\r\nT: v\r\n\r\n" + Head("POST /")),
              AllOf(HasSubstr("<ab>"), HasSubstr("<cde>"), EndsWith("<>")));
  EXPECT_THAT(Talk(chunked + "b\r\n01234567890\r\n0\r\n\r\n"), StartsWith("HTTP/1.1 413 "));
  EXPECT_THAT(Talk(Head("POST /", "Content-Length: 11\r\nExpect: 100-continue\r\n")),
              StartsWith("HTTP/1.1 413 "));
  EXPECT_THAT(Talk(Head("POST /", "Content-Length: 2\r\n") + "a"), StartsWith("HTTP/1.1 400 "));
  EXPECT_THAT(errors(), IsEmpty());
}

TEST_P(ServerTest, TheFirstReadTellsAWaitingClientToContinue) {
  server_.Handle("/", Echo);
  Socket socket = Connect(Head("PUT /", "Content-Length: 2\r\nExpect: 100-continue\r\n"));
  EXPECT_EQ(ReadUntil(socket, "\r\n\r\n"), "HTTP/1.1 100 Continue\r\n\r\n");
  socket.Send("ab");
  EXPECT_THAT(ReadUntil(socket, "<ab>"), AllOf(HasSubstr(" 200 "), Not(HasSubstr("close"))));
}

TEST_P(ServerTest, TheHeadStaysValidWhileALongBodyIsRead) {
  server_.Handle("/", [](Request& request, Response& response) {
    const absl::StatusOr<std::string> body = request.ReadAll();
    if (!body.ok()) return body.status();
    return response.Send(std::string(*request.fields().Find("A")) + std::to_string(body->size()));
  });
  for (const std::string& value : {std::string("v"), std::string(5000, 'v')}) {
    const std::string request =
        Head("PUT /", "A: " + value + "\r\nContent-Length: 300000\r\n") + std::string(300000, 'b');
    EXPECT_THAT(Talk(request + request), EndsWith("\r\n\r\n" + value + "300000"));
  }
}

TEST_P(ServerTest, EachPieceLeavesAtOnceAndABlockedHandlerHoldsUpNoOther) {
  server_.Handle("/", [this](Request&, Response& response) {
    response.Write("first").IgnoreError();
    event_.Wait();
    return response.Write("second");
  });
  server_.Handle("/go", [this](Request&, Response& response) {
    event_.Set();
    return response.SendStatus(204);
  });
  Socket waiting = Connect(Head("GET /"));
  EXPECT_THAT(ReadUntil(waiting, "5\r\nfirst\r\n"), HasSubstr("Transfer-Encoding: chunked"));
  EXPECT_THAT(Talk(Head("GET /go")), AllOf(EndsWith("GMT\r\n\r\n"), Not(HasSubstr("Content-"))));
  EXPECT_EQ(ReadUntil(waiting, "0\r\n\r\n"), "6\r\nsecond\r\n0\r\n\r\n");
  EXPECT_THAT(Talk("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"),
              EndsWith("Connection: close\r\n\r\nfirstsecond"));
}

TEST_P(ServerTest, AnEndlessStreamEndsForAHeadAndWhenItsClientLeaves) {
  server_.Handle("/", [this](Request& request, Response& response) {
    absl::Status status;
    while (status.ok()) status = response.Write("tick");
    if (request.method() == "GET") event_.Set();
    return status;
  });
  EXPECT_THAT(Talk(Head("HEAD /")), EndsWith("GMT\r\n\r\n"));
  Connect(Head("GET /")).Close();
  EXPECT_EQ(event_.Wait(kPatience), WaitStatus::kOk);
  Finish();
  EXPECT_THAT(errors(), IsEmpty());
}

TEST_P(ServerTest, PartsOfAFileMixWithOtherPieces) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::tmpfile(), std::fclose);
  ASSERT_EQ(write(fileno(file.get()), "0123456789", 10), 10);
  server_.Handle("/", [&file](Request& request, Response& response) {
    absl::Status status = response.WriteFile(fileno(file.get()), 2, request.path().size());
    return status.ok() ? response.Send("!") : status;
  });
  EXPECT_THAT(Talk(Head("GET /ab")), EndsWith("\r\n\r\n3\r\n234\r\n1\r\n!\r\n0\r\n\r\n"));
  EXPECT_THAT(Talk(Head("GET /too-long")), EndsWith("\r\n\r\n9\r\n23456789"));
  Finish();
  EXPECT_THAT(errors(), ElementsAre(HasSubstr("file ended")));
}

TEST_P(ServerTest, AStopLetsARequestFinishAndASecondOneCancelsIt) {
  server_.Handle("/", [this](Request& request, Response& response) {
    if (request.path() == "/stop") {
      server_.Stop();
      return response.Send("done");
    }
    response.Write("asleep").IgnoreError();
    return absl::UnknownError(ToString(Sleep(absl::Hours(1))));
  });
  Socket sleeper = Connect(Head("GET /"));
  ReadUntil(sleeper, "asleep\r\n");
  EXPECT_THAT(Talk(Head("GET /stop")), EndsWith("Connection: close\r\n\r\ndone"));
  EXPECT_THAT(errors(), IsEmpty());
  Finish();
  EXPECT_THAT(errors(), ElementsAre("cancelled"));
}

TEST_P(ServerTest, AProfilersSignalsDisturbNoRequest) {
  struct sigaction ignore = {};
  ignore.sa_handler = [](int) {};  // Without SA_RESTART.
  sigaction(SIGPROF, &ignore, nullptr);
  const std::string body(200'000, 'x');
  server_.Handle("/", [&body](Request&, Response& response) { return response.Send(body + "!"); });
  itimerval timer = {{0, 1000}, {0, 1000}};
  setitimer(ITIMER_PROF, &timer, nullptr);
  for (int i = 0; i < 100; ++i) EXPECT_TRUE(Talk(Head("GET /")).ends_with("\r\n\r\n" + body + "!"));
  timer = {};
  setitimer(ITIMER_PROF, &timer, nullptr);
  Finish();
}

TEST(ServerSetUpTest, AMistakeIsNamedBeforeAnythingIsServed) {
  const auto mistake = [](ServerOptions options, std::vector<std::string> prefixes = {}) {
    Server server(std::move(options));
    for (const std::string& prefix : prefixes) server.Handle(prefix, Echo);
    return std::string(server.Serve("127.0.0.1:0").message());
  };
  EXPECT_THAT(mistake({}, {"api"}), HasSubstr("'api'"));
  EXPECT_THAT(mistake({}, {"/a", "/a/"}), HasSubstr("twice"));
  EXPECT_THAT(mistake({.max_connections = 0}), HasSubstr("max_connections"));
  EXPECT_THAT(mistake({.send_timeout = absl::ZeroDuration()}), HasSubstr("send_timeout"));
  EXPECT_THAT(mistake({}), HasSubstr("user thread"));
  EXPECT_TRUE(uk::Run({.cpu_vps = 1}, [&] {
                EXPECT_THAT(mistake({.model = Model::kUkSet}), HasSubstr("2 cpu_vps"));
              }).ok());
}

TEST(ServerSetUpTest, CancellingItsThreadStopsAServerWhichServesOnlyOnce) {
  Server server;
  EXPECT_TRUE(uk::Run([&] {
                auto thread = Spawn([&] { return server.Serve("127.0.0.1:0"); }).value();
                Sleep(absl::Milliseconds(1));
                thread.Cancel();
                EXPECT_EQ(thread.Join(), absl::OkStatus());
                EXPECT_TRUE(absl::IsFailedPrecondition(server.Serve("127.0.0.1:0")));
              }).ok());
}

}  // namespace
}  // namespace uk::http
