#include <iostream>

#include "uk/ukthreads.h"

absl::Status Serve(const char* address) {
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';
  while (true) {
    auto client = listener->Accept();
    if (!client.ok()) return client.status();
    auto echo = [socket = *std::move(client)]() mutable {
      char data[4096];
      for (ssize_t size; (size = socket.Recv(data)) > 0;) socket.Send({data, data + size});
    };
    uk::SpawnDetached(std::move(echo)).IgnoreError();
  }
}

int main(int argc, char** argv) {
  std::cerr << uk::Run([&] { return Serve(argc > 1 ? argv[1] : "127.0.0.1:7000"); }) << '\n';
  return 1;
}
