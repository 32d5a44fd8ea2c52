// The httpd program: turns flags into a Server, and runs it until a signal stops it.

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <thread>

#include "uk/httpd/program/flags.h"
#include "uk/httpd/program/routes.h"
#include "uk/httpd/server.h"
#include "uk/reactor/runtime.h"
#include "uk/sched/thread_dump.h"
#include "uk/syscalls/signals.h"

namespace uk::http::program {
namespace {

// `bazel run` starts a program in a folder of its own, and names the caller's.
absl::Status EnterCallersFolder() {
  const char* folder = std::getenv("BUILD_WORKING_DIRECTORY");
  if (folder == nullptr || chdir(folder) == 0) return absl::OkStatus();
  return absl::NotFoundError(std::string("cannot enter '") + folder + "': " + std::strerror(errno));
}

// Returns the new limit.
std::size_t RaiseDescriptorLimit() {
  rlimit limit = {};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised = {limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

// Leaves some for files, upstreams and the runtime, so that a crowd cannot stop all serving.
std::size_t ConnectionsFor(std::size_t descriptors) {
  const std::size_t reserve = std::min(std::max<std::size_t>(descriptors / 8, 32), descriptors / 2);
  return std::min(descriptors - reserve, ServerOptions().max_connections);
}

// Once a process has threads, the kernel stalls it for milliseconds each time that it enlarges the
// descriptor table. Before that it costs nothing.
void GrowDescriptorTable(int any_fd, std::size_t size) {
  if (const int fd = fcntl(any_fd, F_DUPFD_CLOEXEC, static_cast<int>(size)); fd >= 0) close(fd);
}

// Has the kernel hold a connection until its request is there, or for a second. That saves a
// wake-up for each.
void DeferAccept(const Listener& listener) {
  const int seconds = 1;
  setsockopt(listener.fd(), IPPROTO_TCP, TCP_DEFER_ACCEPT, &seconds, sizeof seconds);
}

absl::StatusOr<int> OpenLog(const std::string& path) {
  if (path.empty()) return -1;
  if (path == "-") return STDOUT_FILENO;
  const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  if (fd >= 0) return fd;
  return absl::FailedPreconditionError("cannot log to '" + path + "': " + std::strerror(errno));
}

absl::StatusOr<Listener> Listen(const Settings& settings) {
  const std::string& host = settings.address;
  const auto colons = std::count(host.begin(), host.end(), ':');
  if (colons == 1 || host.find("]:") != std::string::npos) {
    return absl::InvalidArgumentError("--address takes a host alone; the port goes after --port");
  }
  const bool bare_ipv6 = colons > 1 && !host.starts_with('[');
  return Listener::Listen((bare_ipv6 ? "[" + host + "]" : host) + ":" +
                          std::to_string(settings.port));
}

// Stops a server at each signal. Its thread is a kernel thread, since one form has no cpu_vp and
// another has a blocked one.
class Stopper {
 public:
  Stopper(SignalSet signals, Server& server)
      : signals_(std::move(signals)), thread_([this, &server] {
          while (signals_.Wait() > 0 && !done_) server.Stop();
        }) {}

  ~Stopper() {
    done_ = true;
    std::raise(SIGTERM);
    thread_.join();
  }

 private:
  SignalSet signals_;
  std::atomic<bool> done_{false};
  std::thread thread_;
};

absl::Status ServeInForm(const Settings& settings, Server& server, Listener listener) {
  const auto serve = [&](const char* threads) {
    std::fprintf(stderr, "httpd: serving http://%s/ (%s)\n",
                 listener.local_address().ToString().c_str(), threads);
    return server.Serve(std::move(listener));
  };
  if (settings.server.model == Model::kPthread) return serve("kernel threads");

  RuntimeOptions options = settings.runtime;
  options.spin = Spin::All(settings.spin);
  if (settings.server.model == Model::kUkSet && options.cpu_vps < 2) {
    if (options.cpu_vps == 1)
      return absl::InvalidArgumentError("--model=uk_set needs --cpu_vps=2 or more");
    options.cpu_vps = std::max(DefaultCpuVpCount(), 2);
  }
  return Run(options, [&] {
    const Runtime& runtime = *Runtime::Current();
    std::string threads = std::to_string(runtime.cpu_vp_count()) +
                          (runtime.cpu_vp_count() == 1 ? " cpu_vp on " : " cpu_vps on ") +
                          ToString(runtime.reactor());
    if (!runtime.fallback_reason().empty()) threads += "; " + runtime.fallback_reason();
    // Otherwise the server makes a thread of that name.
    if (!settings.server.rest || settings.server.model != Model::kUk) SetThreadName("acceptor");
    return serve(threads.c_str());
  });
}

absl::Status RunServer(Settings settings) {
  if (absl::Status entered = EnterCallersFolder(); !entered.ok()) return entered;
  const std::size_t room = ConnectionsFor(RaiseDescriptorLimit());
  settings.server.max_connections = settings.max_connections != 0 ? settings.max_connections : room;
  const absl::StatusOr<int> log = OpenLog(settings.access_log);
  if (!log.ok()) return log.status();
  settings.server.access_log_fd = *log;

  Server server(settings.server);
  if (absl::Status added = AddRoutes(settings, server); !added.ok()) return added;
  absl::StatusOr<Listener> listener = Listen(settings);
  if (!listener.ok()) return listener.status();
  DeferAccept(*listener);
  GrowDescriptorTable(listener->fd(), room);

  std::signal(SIGPIPE, SIG_IGN);  // The log may be a pipe.
  absl::StatusOr<SignalSet> stop_signals = SignalSet::Create({SIGTERM, SIGINT});
  if (!stop_signals.ok()) return stop_signals.status();
  const auto dumper = ThreadDumpOnSignal::Install(SIGQUIT);
  if (!dumper.ok()) return dumper.status();
  const Stopper stopper(*std::move(stop_signals), server);
  return ServeInForm(settings, server, *std::move(listener));
}

absl::Status Main(std::span<char* const> arguments) {
  absl::StatusOr<Settings> settings = ParseFlags(arguments);
  if (!settings.ok()) return settings.status();
  if (settings->help) {
    std::fputs(HelpText().c_str(), stdout);
  } else if (settings->version) {
    std::printf("httpd %d.%d.%d\n", UK_HTTPD_VERSION_MAJOR, UK_HTTPD_VERSION_MINOR,
                UK_HTTPD_VERSION_PATCH);
  } else {
    return RunServer(*std::move(settings));
  }
  return absl::OkStatus();
}

}  // namespace
}  // namespace uk::http::program

int main(int argc, char** argv) {
  const absl::Status status = uk::http::program::Main({argv + std::min(argc, 1), argv + argc});
  if (!status.ok()) std::fprintf(stderr, "httpd: %s\n", std::string(status.message()).c_str());
  return status.ok() ? EXIT_SUCCESS : EXIT_FAILURE;
}
