#include <iostream>

#include "uk/ukthreads.h"

void Echo(uk::Socket& socket) {
  char data[4096];
  for (ssize_t size; (size = socket.Recv(data)) > 0;) {
    if (socket.Send({data, data + size}) != size) break;
  }
}

absl::Status Serve(const char* address) {
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';
  while (true) {
    auto client = listener->Accept();
    if (client.ok()) {
      // If there is no memory for a thread, only this connection is closed.
      uk::SpawnDetached([socket = *std::move(client)]() mutable { Echo(socket); }).IgnoreError();
    } else if (absl::IsResourceExhausted(client.status())) {
      uk::Sleep(absl::Milliseconds(20));  // Out of descriptors or memory, for now.
    } else {
      return client.status();
    }
  }
}

int main(int argc, char** argv) {
  std::cerr << uk::Run([&] { return Serve(argc > 1 ? argv[1] : "127.0.0.1:7000"); }) << '\n';
  return 1;
}
