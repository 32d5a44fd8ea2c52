// A key-value store that speaks enough of the Redis protocol for redis-cli and redis-benchmark.

#include <strings.h>

#include <array>
#include <charconv>
#include <functional>
#include <iostream>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#include "uk/ukthreads.h"

constexpr std::size_t kMaxWords = 1024;
constexpr std::size_t kMaxCommandBytes = 16 << 20;

using Command = std::vector<std::string>;

// With std::hash itself, libstdc++ searches a small table by comparing every key.
struct Hash : std::hash<std::string> {};

// The keys are spread over many tables, so that threads on different CPUs seldom meet.
struct alignas(64) Table {
  uk::SpinLock lock;
  std::unordered_map<std::string, std::string, Hash> values;
};

std::pair<Table&, std::unique_lock<uk::SpinLock>> LockTableOf(const std::string& key) {
  static auto& tables = *new std::array<Table, 256>;
  Table& table = tables[Hash()(key) % tables.size()];
  return {table, std::unique_lock(table.lock)};
}

// Reads a line such as "*3" or "$5".
absl::StatusOr<std::size_t> ReadCount(uk::BufferedSocket& peer, char mark, std::size_t limit) {
  const auto line = peer.ReadLine();
  if (!line.ok()) return line.status();
  std::size_t count = 0;
  if (line->starts_with(mark)) {
    const auto [end, error] = std::from_chars(line->begin() + 1, line->end(), count);
    if (error == std::errc() && end == line->end() && count <= limit) return count;
  }
  return absl::InvalidArgumentError(std::string("expected '") + mark + "' and a number up to " +
                                    std::to_string(limit));
}

// A command as a client library sends it: "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".
absl::Status ReadArray(uk::BufferedSocket& peer, Command& command) {
  const auto words = ReadCount(peer, '*', kMaxWords);
  if (!words.ok()) return words.status();
  command.resize(*words);
  std::size_t bytes_left = kMaxCommandBytes;
  for (std::string& word : command) {
    const auto size = ReadCount(peer, '$', bytes_left);
    if (!size.ok()) return size.status();
    bytes_left -= *size;
    const auto bytes = peer.ReadExactly(*size + 2);
    if (!bytes.ok()) return bytes.status();
    if (!bytes->ends_with("\r\n"))
      return absl::InvalidArgumentError("a string is longer or shorter than announced");
    word = bytes->substr(0, *size);
  }
  return absl::OkStatus();
}

// A command as a person types it: SET k "two words". There are no escapes.
absl::Status ReadInline(uk::BufferedSocket& peer, Command& command) {
  const auto line = peer.ReadLine();
  if (!line.ok()) return line.status();
  command.clear();
  for (std::size_t end = 0, start; (start = line->find_first_not_of(" \t", end)) != line->npos;) {
    if (command.size() == kMaxWords) return absl::InvalidArgumentError("there are too many words");
    const std::size_t quote = (*line)[start] == '"' ? 1 : 0;
    end = line->find_first_of(quote == 1 ? "\"" : " \t", start += quote);
    if (quote == 1 && end == line->npos) return absl::InvalidArgumentError("a quote is not closed");
    command.emplace_back(line->substr(start, end - start));
    end += quote;
  }
  return absl::OkStatus();
}

absl::Status WriteString(uk::BufferedSocket& peer, std::string_view text) {
  return peer.Write({"$", std::to_string(text.size()), "\r\n", text, "\r\n"});
}

// No table stays locked across a Write, which may wait for the peer.
absl::Status Execute(uk::BufferedSocket& peer, Command& command) {
  const auto is = [&](std::string_view name) {
    return command[0].size() == name.size() &&
           strncasecmp(command[0].data(), name.data(), name.size()) == 0;
  };
  if (is("GET") && command.size() == 2) {
    auto [table, lock] = LockTableOf(command[1]);
    const auto found = table.values.find(command[1]);
    const bool exists = found != table.values.end();
    if (exists) command[1] = found->second;
    lock.unlock();
    return exists ? WriteString(peer, command[1]) : peer.Write("$-1\r\n");
  }
  if (is("SET") && command.size() == 3) {
    LockTableOf(command[1]).first.values[command[1]] = command[2];
    return peer.Write("+OK\r\n");
  }
  if (is("DEL") && command.size() >= 2) {
    std::size_t deleted = 0;
    for (std::size_t i = 1; i < command.size(); ++i) {
      deleted += LockTableOf(command[i]).first.values.erase(command[i]);
    }
    return peer.Write({":", std::to_string(deleted), "\r\n"});
  }
  if (is("PING") && command.size() <= 2) {
    return command.size() == 1 ? peer.Write("+PONG\r\n") : WriteString(peer, command[1]);
  }
  const bool known = is("GET") || is("SET") || is("DEL") || is("PING");
  return peer.Write(known ? "-ERR wrong number of arguments\r\n"
                          : "-ERR unknown command: there are SET, GET, DEL and PING\r\n");
}

void Converse(uk::Socket socket) {
  uk::BufferedSocket peer(std::move(socket), {.max_read = kMaxCommandBytes + 2});
  absl::Status status;
  for (Command command; status.ok();) {
    const auto next = peer.Peek();
    if (!next.ok()) return;
    status = next->front() == '*' ? ReadArray(peer, command) : ReadInline(peer, command);
    if (status.ok() && !command.empty()) status = Execute(peer, command);
    // The next command reuses the words' memory, unless there is much of it.
    std::erase_if(command, [](const std::string& word) { return word.capacity() > 1024; });
  }
  if (!absl::IsInvalidArgument(status)) return;
  // Closing with input unread would reset the connection, and the peer might never see this.
  if (!peer.SendLast({"-ERR Protocol error: ", std::string(status.message()), "\r\n"}).ok()) return;
  for (const uk::CancelScope limit(absl::Seconds(5)); peer.Peek().ok();) {
    peer.Consume(peer.unread().size());
  }
}

absl::Status Serve(const char* address) {
  auto listener = uk::Listener::Listen(address);
  if (!listener.ok()) return listener.status();
  std::cerr << "listening on " << listener->local_address().ToString() << '\n';
  while (true) {
    auto client = listener->Accept();
    if (client.ok()) {
      uk::SpawnDetached([socket = *std::move(client)]() mutable {
        Converse(std::move(socket));
      }).IgnoreError();
    } else if (absl::IsResourceExhausted(client.status())) {
      uk::Sleep(absl::Milliseconds(20));
    } else {
      return client.status();
    }
  }
}

int main(int argc, char** argv) {
  std::cerr << uk::Run([&] { return Serve(argc > 1 ? argv[1] : "127.0.0.1:6379"); }) << '\n';
  return 1;
}
