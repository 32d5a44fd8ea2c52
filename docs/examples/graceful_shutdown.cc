// An echo server that stops accepting on SIGTERM or SIGINT, and gives its clients time to finish.

#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <iostream>

#include "uk/ukthreads.h"

void Echo(uk::Socket& socket) {
  char data[4096];
  for (ssize_t size; (size = socket.Recv(data)) > 0;) {
    if (socket.Send({data, data + size}) != size) break;
  }
  if (uk::CheckCancelled() != uk::WaitStatus::kOk) {
    const uk::CancelScope farewell(uk::CancelScope::Shielded{}, absl::Seconds(1));
    socket.Send("going down\n");
  }
}

absl::Status AcceptUntilClosed(uk::Listener& listener, uk::ThreadGroup& clients) {
  while (true) {
    auto client = listener.Accept();
    if (client.ok()) {
      clients.Spawn([socket = *std::move(client)]() mutable { Echo(socket); }).IgnoreError();
    } else if (absl::IsResourceExhausted(client.status())) {
      uk::Sleep(absl::Milliseconds(20));  // Out of descriptors or memory, for now.
    } else if (errno == EBADF) {
      return absl::OkStatus();  // The listener has been closed.
    } else {
      kill(getpid(), SIGTERM);  // A server that cannot accept must not stay up.
      return client.status();
    }
  }
}

absl::Status Serve(const char* address, absl::Duration grace) {
  auto stop = uk::SignalSet::Create({SIGTERM, SIGINT});
  if (!stop.ok()) return stop.status();
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';

  uk::ThreadGroup clients;
  auto acceptor = uk::Spawn([&] { return AcceptUntilClosed(*listener, clients); });
  if (!acceptor.ok()) return acceptor.status();

  stop->Wait();
  listener->Close();
  absl::Status status = acceptor->Join();
  std::cerr << "waiting for " << clients.size() << " client(s)\n";
  const uk::CancelScope scope(grace);
  status.Update(clients.Join());
  return status;
}

int main(int argc, char** argv) {
  absl::Duration grace = absl::Seconds(5);
  if (argc > 2 && !absl::ParseDuration(argv[2], &grace)) {
    std::cerr << "usage: graceful_shutdown [ADDRESS [GRACE]]\n"
                 "  for example: graceful_shutdown 127.0.0.1:7000 5s\n";
    return 2;
  }
  const absl::Status status =
      uk::Run([&] { return Serve(argc > 1 ? argv[1] : "127.0.0.1:7000", grace); });
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
