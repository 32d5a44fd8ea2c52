// Sends a line to several servers at once, and prints the line that each one answers with.

#include <iostream>
#include <string>
#include <vector>

#include "uk/ukthreads.h"

// Knows nothing of deadlines or cancellation.
absl::StatusOr<std::string> Ask(const std::string& server, const std::string& question) {
  auto socket = uk::Socket::Connect(server);
  if (!socket.ok()) return socket.status();
  uk::StdioStream stream(*std::move(socket));
  if (stream.Write(question + '\n') < 0 || stream.Flush() < 0) {
    return absl::ErrnoToStatus(errno, "send");
  }
  char line[1024];
  const ssize_t size = stream.ReadLine(line);
  if (size < 0) return absl::ErrnoToStatus(errno, "receive");
  if (size == 0) return absl::UnavailableError("closed without an answer");
  return std::string(line, line[size - 1] == '\n' ? size - 1 : size);
}

absl::Status AskAll(const std::vector<std::string>& servers, const std::string& question,
                    absl::Duration timeout) {
  std::vector<absl::StatusOr<std::string>> answers(servers.size());
  uk::ThreadGroup group(timeout);
  for (std::size_t i = 0; i < servers.size(); ++i) {
    auto child = group.Spawn([&, i] { answers[i] = Ask(servers[i], question); });
    if (!child.ok()) return child.status();
  }
  absl::Status status = group.Join();

  for (std::size_t i = 0; i < servers.size(); ++i) {
    std::cout << servers[i] << ' ' << answers[i].value_or(answers[i].status().ToString()) << '\n';
    status.Update(answers[i].status());
  }
  return status;
}

int main(int argc, char** argv) {
  absl::Duration timeout;
  if (argc < 4 || !absl::ParseDuration(argv[1], &timeout)) {
    std::cerr << "usage: fan_out TIMEOUT LINE HOST:PORT...\n"
                 "  for example: fan_out 500ms hello localhost:7000\n";
    return 2;
  }
  const absl::Status status = uk::Run([&] {
    return AskAll({argv + 3, argv + argc}, argv[2], timeout);
  });
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
