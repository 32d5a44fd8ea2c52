#include <cerrno>
#include <iostream>
#include <utility>

#include "uk/ukthreads.h"

auto Echo(uk::Socket socket) {
  return [socket = std::move(socket)](uk::WaitStatus woken) mutable -> uk::Turn<> {
    if (woken != uk::WaitStatus::kOk) return uk::kDone;  // Timed out, or cancelled.
    char data[4096];
    const ssize_t size = socket.Recv(data, uk::Deadline::Past());
    if (size == 0 || (size < 0 && errno != ETIMEDOUT)) return uk::kDone;
    if (size > 0 && socket.Send({data, data + size}) != size) return uk::kDone;
    return uk::RestUntilReadable(socket, absl::Minutes(10));
  };
}

absl::Status Serve(const char* address) {
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';
  auto acceptor = uk::Spawn([&](uk::WaitStatus woken) -> uk::Turn<absl::Status> {
    if (woken != uk::WaitStatus::kOk) return absl::CancelledError();
    auto client = listener->Accept(uk::Deadline::Past());
    if (client.ok()) {
      uk::SpawnDetached(Echo(*std::move(client))).IgnoreError();
    } else if (absl::IsResourceExhausted(client.status())) {
      return uk::RestUntil(absl::Milliseconds(20));  // Out of descriptors or memory, for now.
    } else if (!absl::IsDeadlineExceeded(client.status())) {
      return client.status();
    }
    return uk::RestUntilReadable(*listener);
  });
  return acceptor.ok() ? acceptor->Join() : acceptor.status();
}

int main(int argc, char** argv) {
  std::cerr << uk::Run([&] { return Serve(argc > 1 ? argv[1] : "127.0.0.1:7000"); }) << '\n';
  return 1;
}
