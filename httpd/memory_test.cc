// A server that has no memory for an input buffer says so, and does not blame its peer.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <new>
#include <string>
#include <utility>
#include <vector>

#include "uk/httpd/proxy.h"
#include "uk/httpd/server.h"
#include "uk/reactor/runtime.h"

namespace {

std::atomic<bool> refuses_buffers{false};

}  // namespace

// Any input buffer but the smallest is an array of at least a page.
void* operator new[](std::size_t size) {
  if (size >= 4096 && refuses_buffers) throw std::bad_alloc();
  return operator new(size);
}
void operator delete[](void* array) noexcept { operator delete(array); }
void operator delete[](void* array, std::size_t /*size*/) noexcept { operator delete(array); }

namespace uk::http {
namespace {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::StartsWith;

class MemoryTest : public ::testing::Test {
 protected:
  // The first piece of the answer to `request`. `beside` runs in a thread of its own meanwhile.
  std::string Ask(
      const std::string& request, void (*beside)(Listener&) = [](Listener&) {}) {
    std::string answer(512, '\0');
    const absl::Status status = uk::Run({.cpu_vps = 1}, [&] {
      Listener listener = Listener::Listen("127.0.0.1:0").value();
      Socket client = Socket::Connect(listener.local_address()).value();
      auto serving = Spawn([&] { return server_.Serve(std::move(listener)); }).value();
      auto other = Spawn([&] { beside(upstream_); }).value();
      refuses_buffers = true;
      EXPECT_EQ(client.Send(request), std::ssize(request));
      answer.resize(std::max<ssize_t>(client.Recv(answer), 0));
      refuses_buffers = false;
      client.Close();
      other.Join();
      server_.Stop();
      return serving.Join();
    });
    EXPECT_EQ(status, absl::OkStatus());
    return answer;
  }

  std::vector<std::string> errors_;
  Server server_{{.on_error = [this](const Request&, const absl::Status& status) {
    errors_.emplace_back(status.message());
  }}};
  Listener upstream_ = Listener::Listen("127.0.0.1:0").value();
};

TEST_F(MemoryTest, ALongHeadGets503) {
  EXPECT_THAT(Ask("GET / HTTP/1.1\r\nHost: h\r\nA: " + std::string(3000, 'a') + "\r\n\r\n"),
              AllOf(StartsWith("HTTP/1.1 503 "), HasSubstr("memory")));
}

TEST_F(MemoryTest, ReadingABodyFailsAsTheServersOwnError) {
  server_.Handle("/", [](Request& request, Response&) { return request.Read().status(); });
  EXPECT_THAT(Ask("PUT / HTTP/1.1\r\nHost: h\r\nContent-Length: 9999\r\n\r\n"),
              AllOf(StartsWith("HTTP/1.1 500 "), HasSubstr("Connection: close")));
  EXPECT_THAT(errors_, ElementsAre(HasSubstr("memory")));
}

TEST_F(MemoryTest, AnUpstreamsLongHeadGets503) {
  server_.Handle("/", ProxyHandler("http://" + upstream_.local_address().ToString()).value());
  const auto answer_at_length = [](Listener& upstream) {
    Socket proxy = upstream.Accept().value();
    proxy.Send("HTTP/1.1 200 OK\r\nA: " + std::string(40'000, 'a'));
    for (char request[512]; proxy.Recv(request) > 0;) {
    }
  };
  EXPECT_THAT(Ask("GET / HTTP/1.1\r\nHost: h\r\n\r\n", answer_at_length),
              AllOf(StartsWith("HTTP/1.1 503 "), HasSubstr("memory")));
}

}  // namespace
}  // namespace uk::http
