// ukthreads' side of the TCP echo benchmark: a thread per connection.

#include <string>
#include <utility>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/loopback.h"
#include "uk/ukthreads.h"

ABSL_FLAG(int, port, 0, "The port to listen on, at 127.0.0.1.");

namespace uk::bench {
namespace {

void Echo(Socket& socket) {
  char buffer[4096];
  for (ssize_t size = 0; (size = socket.Recv(buffer)) > 0;) {
    if (socket.Send({buffer, static_cast<std::size_t>(size)}) != size) return;
  }
}

absl::Status Serve() {
  absl::StatusOr<Listener> listener =
      Listener::Listen("127.0.0.1:" + std::to_string(absl::GetFlag(FLAGS_port)));
  if (!listener.ok()) return listener.status();
  while (true) {
    absl::StatusOr<Socket> accepted = listener->Accept();
    if (!accepted.ok()) return accepted.status();
    const absl::StatusOr<ThreadRef> thread =
        SpawnDetached([socket = *std::move(accepted)]() mutable { Echo(socket); });
    if (!thread.ok()) return thread.status();
  }
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Fail(uk::Run(uk::bench::Serve).ToString());
}
