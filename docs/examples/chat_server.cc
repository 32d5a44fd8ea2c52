// Sends each line that a client writes to every client: chat_server [ADDRESS]

#include <iostream>
#include <memory>
#include <string>
#include <vector>

#include "uk/ukthreads.h"

using Outbox = uk::Channel<std::string>;

struct Room {
  uk::Channel<std::shared_ptr<Outbox>> arrivals;
  uk::Channel<std::string> lines;
};

// Only this thread knows who is in the room, so nothing needs a lock.
void Host(Room& room) {
  std::vector<std::shared_ptr<Outbox>> guests;
  while (true) {
    std::shared_ptr<Outbox> guest;
    std::string line;
    const uk::Selected selected =
        uk::Select({uk::Receiving(room.arrivals, guest), uk::Receiving(room.lines, line)});
    if (selected.status != uk::WaitStatus::kOk) return;
    if (selected.index == 0) {
      guests.push_back(guest);
      line = "* someone has joined\n";
    }
    // Never wait for a guest: drop one whose outbox is closed or full.
    std::erase_if(guests, [&](const std::shared_ptr<Outbox>& outbox) {
      if (outbox->Send(line, uk::Deadline::Past()) == uk::WaitStatus::kOk) return false;
      outbox->Close();
      return true;
    });
  }
}

void Chat(uk::Socket socket, Room& room) {
  const std::string name = socket.peer_address().ToString();
  uk::StdioStream stream(std::move(socket));
  const auto outbox = std::make_shared<Outbox>(1024);

  auto writer = uk::Spawn([&] {
    for (const std::string& line : *outbox) {
      const uk::CancelScope patience(absl::Seconds(10));
      if (stream.Write(line) < 0 || stream.Flush() < 0) break;
    }
    shutdown(stream.fd(), SHUT_RDWR);  // Ends the reading loop too.
  });
  if (!writer.ok()) return;

  room.arrivals.Send(outbox);
  char text[1024];
  for (ssize_t size; (size = stream.ReadLine(text)) > 0;) {
    std::string line = name + ": " + std::string(text, size);
    if (!line.ends_with('\n')) line += '\n';
    room.lines.Send(std::move(line));
  }
  outbox->Close();
  writer->Join();
}

absl::Status Serve(const char* address) {
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';

  Room room;
  uk::ThreadGroup threads;  // Declared after the room, so its threads end before the room does.
  if (auto host = threads.Spawn([&] { Host(room); }); !host.ok()) return host.status();
  while (true) {
    auto client = listener->Accept();
    if (client.ok()) {
      auto chat = [&room, socket = *std::move(client)]() mutable { Chat(std::move(socket), room); };
      threads.Spawn(std::move(chat)).IgnoreError();  // A failure closes only this connection.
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
