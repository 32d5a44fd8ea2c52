// The httpd library at its default options, for the benchmarks of slow neighbours and of pipelines.
//
//   /slow      computes for 20 ms, and never calls the runtime
//   /yielding  computes for 20 ms, and yields every 100 µs
//   /library   answers at once with 128 bytes
//
// Any other path is answered at once with a line. peers/go/http has those routes too, but the
// third.

#include <chrono>
#include <string>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/httpd/server.h"
#include "uk/tools/benchmarks/loopback.h"
#include "uk/ukthreads.h"

ABSL_FLAG(int, port, 0, "The port to listen on, at 127.0.0.1.");

namespace uk::bench {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kWork(20);
constexpr std::chrono::microseconds kBetweenYields(100);

void Compute(Clock::duration duration) {
  const Clock::time_point end = Clock::now() + duration;
  while (Clock::now() < end) {
  }
}

absl::Status Quick(http::Request&, http::Response& response) {
  return response.Send("Hello, world\n");
}

absl::Status Slow(http::Request& request, http::Response& response) {
  Compute(kWork);
  return Quick(request, response);
}

absl::Status Yielding(http::Request& request, http::Response& response) {
  for (const Clock::time_point end = Clock::now() + kWork; Clock::now() < end; Yield()) {
    Compute(kBetweenYields);
  }
  return Quick(request, response);
}

absl::Status Serve() {
  http::Server server;
  server.Handle("/", Quick);
  server.Handle("/library",
                [body = std::string(128, 'x')](http::Request&, http::Response& response) {
                  return response.Send(body);
                });
  server.Handle("/slow", Slow);
  server.Handle("/yielding", Yielding);
  return server.Serve("127.0.0.1:" + std::to_string(absl::GetFlag(FLAGS_port)));
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Fail(uk::Run(uk::bench::Serve).ToString());
}
