// httpd's command line.

#ifndef UK_HTTPD_PROGRAM_FLAGS_H_
#define UK_HTTPD_PROGRAM_FLAGS_H_

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "uk/httpd/files.h"
#include "uk/httpd/proxy.h"
#include "uk/httpd/server_options.h"
#include "uk/reactor/runtime_options.h"

namespace uk::http::program {

struct ProxyRoute {
  std::string prefix;
  std::string url;
};

// An empty string is a flag that was not given.
struct Settings {
  std::string root;
  std::string address = "127.0.0.1";
  int port = 8080;
  std::vector<ProxyRoute> proxies;
  std::string access_log;
  std::string health_path;
  std::string metrics_path;
  std::size_t max_connections = 0;  // Zero: as many as there are descriptors for.
  int spin = 0;
  bool help = false;
  bool version = false;

  ServerOptions server;
  FileOptions files;
  ProxyOptions proxy;
  RuntimeOptions runtime;
};

// An error is one line that names the flag.
absl::StatusOr<Settings> ParseFlags(std::span<char* const> arguments);

std::string HelpText();

}  // namespace uk::http::program

#endif  // UK_HTTPD_PROGRAM_FLAGS_H_
