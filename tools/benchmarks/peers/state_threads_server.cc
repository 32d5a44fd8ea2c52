// A thread-per-connection server on State Threads: an HTTP/1.1 file server with --root, and
// otherwise an echo server. State Threads uses several CPUs by forking, hence --processes.

#include <st.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <ctime>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "uk/tools/benchmarks/loopback.h"

ABSL_FLAG(int, port, 0, "The port to listen on, at 127.0.0.1.");
ABSL_FLAG(std::string, root, "", "The folder to serve. Without it, the server echoes.");
ABSL_FLAG(int, processes, 1, "Processes that share the listener.");

namespace uk::bench {
namespace {

constexpr st_utime_t kIdleMicroseconds = 60'000'000;
constexpr std::string_view kNotFound = "HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n";

bool WriteAll(st_netfd_t socket, std::string_view bytes) {
  return st_write(socket, bytes.data(), bytes.size(), kIdleMicroseconds) == std::ssize(bytes);
}

void* Echo(void* argument) {
  auto* socket = static_cast<st_netfd_t>(argument);
  std::array<char, 4096> buffer;
  for (;;) {
    const ssize_t count = st_read(socket, buffer.data(), buffer.size(), ST_UTIME_NO_TIMEOUT);
    if (count <= 0 || !WriteAll(socket, {buffer.data(), static_cast<size_t>(count)})) break;
  }
  st_netfd_close(socket);
  return nullptr;
}

// Shared, because a thread may still be sending a reply when the cache replaces it.
using Reply = std::shared_ptr<const std::string>;

Reply ReadReply(std::string_view target) {
  const std::string path = absl::GetFlag(FLAGS_root).append(target);
  std::error_code error;
  if (target.find("/.") != std::string_view::npos ||
      !std::filesystem::is_regular_file(path, error)) {
    return std::make_shared<std::string>(kNotFound);
  }
  std::ifstream file(path, std::ios::binary);
  const std::string body(std::istreambuf_iterator<char>(file), {});
  return std::make_shared<std::string>(
      "HTTP/1.1 200 OK\r\nContent-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body);
}

// Like httpd, answers from memory and is at most a second stale.
Reply CachedReply(std::string_view target) {
  static std::map<std::string, Reply, std::less<>> cache;
  static std::time_t cached_at = 0;
  if (const std::time_t now = st_time(); now != cached_at) {
    cache.clear();
    cached_at = now;
  }
  auto entry = cache.find(target);
  if (entry == cache.end()) entry = cache.emplace(target, ReadReply(target)).first;
  return entry->second;
}

// Answers one request and removes it from `input`. Returns whether the connection goes on.
bool ServeRequest(st_netfd_t socket, std::string& input) {
  size_t head_end;
  while ((head_end = input.find("\r\n\r\n")) == std::string::npos) {
    std::array<char, 4096> buffer;
    const ssize_t count = st_read(socket, buffer.data(), buffer.size(), kIdleMicroseconds);
    if (count <= 0 || input.size() > buffer.size()) return false;
    input.append(buffer.data(), static_cast<size_t>(count));
  }
  if (!input.starts_with("GET /")) return false;
  const std::string_view rest = std::string_view(input).substr(4);
  const Reply reply = CachedReply(rest.substr(0, rest.find(' ')));
  input.erase(0, head_end + 4);
  return WriteAll(socket, *reply);
}

void* ServeFiles(void* argument) {
  auto* socket = static_cast<st_netfd_t>(argument);
  std::string input;
  while (ServeRequest(socket, input)) {
  }
  st_netfd_close(socket);
  return nullptr;
}

[[noreturn]] void Main() {
  std::signal(SIGPIPE, SIG_IGN);
  const int fd = ListenOnLoopback(absl::GetFlag(FLAGS_port));
  for (int i = 1; i < absl::GetFlag(FLAGS_processes); ++i) {
    const pid_t child = fork();
    CheckCall(child >= 0, "fork");
    if (child == 0) break;
  }
  // ALT is epoll, which Debian's build leaves out. The default, select, stops at 1,024 descriptors.
  st_set_eventsys(ST_EVENTSYS_ALT);
  if (st_get_eventsys() != ST_EVENTSYS_ALT) st_set_eventsys(ST_EVENTSYS_POLL);
  CheckCall(st_init() == 0, "st_init");
  st_timecache_set(1);
  st_randomize_stacks(1);
  st_netfd_t listener = st_netfd_open_socket(fd);
  CheckCall(listener != nullptr, "st_netfd_open_socket");
  auto* serve = absl::GetFlag(FLAGS_root).empty() ? Echo : ServeFiles;
  for (;;) {
    st_netfd_t socket = st_accept(listener, nullptr, nullptr, ST_UTIME_NO_TIMEOUT);
    CheckCall(socket != nullptr, "st_accept");
    CheckCall(st_thread_create(serve, socket, /*joinable=*/0, /*stack_size=*/0) != nullptr,
              "st_thread_create");
  }
}

}  // namespace
}  // namespace uk::bench

int main(int argc, char** argv) {
  absl::ParseCommandLine(argc, argv);
  uk::bench::Main();
}
