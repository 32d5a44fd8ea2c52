// Abseil's flags cannot be repeated, as --proxy is, and its --help is neither grouped nor a
// success.

#include "uk/httpd/program/flags.h"

#include <algorithm>
#include <functional>
#include <limits>

#include "uk/httpd/internal/protocol/syntax.h"
#include "uk/sched/scheduler.h"

namespace uk::http::program {
namespace {

using internal::Append;
using internal::Concat;
using internal::Digits;

// Ties a flag to its setting.
struct Value {
  std::string_view form;  // For --help. Empty for a switch.
  std::string expected;
  std::function<bool(std::string_view)> parse;
  std::string shown{};  // The setting before any flag, if that says anything.
};

struct Flag {
  std::string_view name;
  Value value;
  std::string_view help;
};

struct Section {
  std::string_view title;
  std::vector<Flag> flags;
};

Value Switch(bool& setting) {
  return {"", "true or false", [&setting](std::string_view text) {
            setting = text == "true";
            return setting || text == "false";
          }};
}

Value Text(std::string& setting, std::string_view form) {
  return {form, std::string(form),
          [&setting](std::string_view text) { return !(setting = text).empty(); }, setting};
}

Value UrlPath(std::string& setting) {
  return {"/PATH", "a path that starts with a slash",
          [&setting](std::string_view text) { return (setting = text).starts_with('/'); }};
}

template <typename Integer>
Value Number(Integer& setting, std::uint64_t least, std::uint64_t most) {
  return {"N", Concat("a number from ", Digits(least), " to ", Digits(most)),
          [&setting, least, most](std::string_view text) {
            const std::optional<std::uint64_t> number = internal::ParseNumber(text);
            setting = static_cast<Integer>(number.value_or(0));
            return number && *number >= least && *number <= most;
          },
          setting == 0 ? "" : Concat(Digits(setting))};
}

Value Size(std::uint64_t& setting) {
  static constexpr std::string_view kUnits = "kmgt";
  const auto parse = [&setting](std::string_view text) {
    const std::optional<std::uint64_t> number = internal::ParseNumber(internal::kDigits.Take(text));
    const std::size_t unit = text.size() == 1 ? kUnits.find(internal::ToLower(text[0])) + 1 : 0;
    if (!number || (unit == 0 && !text.empty())) return false;
    setting = *number << 10 * unit;
    return *number < internal::kHugeNumber >> 10 * unit;
  };
  std::size_t unit = 0;
  while (unit < kUnits.size() && setting % (std::uint64_t{1024} << 10 * unit) == 0) ++unit;
  return {"SIZE", "a number of bytes, such as 4096, 64K or 2G", parse,
          Concat(Digits(setting >> 10 * unit), unit == 0 ? "" : std::string(1, "KMGT"[unit - 1]))};
}

Value Time(absl::Duration& setting, bool may_be_zero = false) {
  return {
      "TIME",
      Concat("a time", may_be_zero ? "" : " longer than zero", ", such as 500ms, 30s or 2m"),
      [&setting, may_be_zero](std::string_view text) {
        return absl::ParseDuration(std::string(text), &setting) &&
               (setting > absl::ZeroDuration() || (may_be_zero && setting == absl::ZeroDuration()));
      },
      Concat(Digits(absl::ToInt64Seconds(setting)), "s")};
}

Value ProxyRoutes(std::vector<ProxyRoute>& setting) {
  static constexpr std::string_view kForm = "/PREFIX=http://HOST:PORT";
  return {kForm, std::string(kForm), [&setting](std::string_view text) {
            const std::string_view prefix = internal::TakeUntil(text, '=');
            setting.push_back({std::string(prefix), std::string(text)});
            return prefix.starts_with('/') && !text.empty();
          }};
}

Value ModelName(Model& setting) {
  return {"uk|uk_set|pthread", "uk, uk_set or pthread",
          [&setting](std::string_view text) {
            setting = text == "pthread"  ? Model::kPthread
                      : text == "uk_set" ? Model::kUkSet
                                         : Model::kUk;
            return setting != Model::kUk || text == "uk";
          },
          "uk"};
}

Value ReactorName(Reactor& setting) {
  return {"auto|io_uring|epoll|poll", "auto, io_uring, epoll or poll",
          [&setting](std::string_view text) {
            const absl::StatusOr<Reactor> reactor = ParseReactor(text);
            setting = reactor.value_or(Reactor::kAuto);
            return reactor.ok();
          },
          ToString(setting)};
}

std::vector<Section> Describe(Settings& s) {
  constexpr std::uint64_t kMany = std::numeric_limits<int>::max();
  return {
      {"What to serve",
       {{"root", Text(s.root, "DIR"), "The folder to serve. Without one, a page about httpd."},
        {"listing", Switch(s.files.listing), "List directories that have no index.html."},
        {"cache_bytes", Size(s.files.cache_bytes), "Memory per cpu_vp for small hot files."},
        {"proxy", ProxyRoutes(s.proxies),
         "Pass requests under a prefix on, unchanged. Repeatable."},
        {"health_path", UrlPath(s.health_path), "Answer \"ok\" at this path."},
        {"metrics_path", UrlPath(s.metrics_path), "Show Prometheus metrics at this path."},
        {"access_log", Text(s.access_log, "FILE"), "Append a combined-format log. - is stdout."}}},
      {"Where",
       {{"address", Text(s.address, "ADDRESS"), "0.0.0.0 or :: is every interface."},
        {"port", Number(s.port, 0, 65535), "0 picks a free one."}}},
      {"Limits, with the answer past each",
       {{"max_connections", Number(s.max_connections, 1, kMany),
         "503. By default 7/8 of the descriptor limit, at most 100000."},
        {"max_request_line", Size(s.server.max_request_line), "414. The method and the URL."},
        {"max_head", Size(s.server.max_head), "431. The request line and the fields."},
        {"max_body", Size(s.server.max_body), "413. A request's body."},
        {"idle_timeout", Time(s.server.idle_timeout), "Close. For a request to begin."},
        {"head_timeout", Time(s.server.head_timeout), "408. From there to the head's end."},
        {"body_timeout", Time(s.server.body_timeout), "408. For each piece of a body."},
        {"send_timeout", Time(s.server.send_timeout), "Reset. For the client to take anything."},
        {"proxy_timeout", Time(s.proxy.timeout), "504. For an upstream to do anything."},
        {"grace", Time(s.server.grace, /*may_be_zero=*/true),
         "Close. For requests in flight at a stop."}}},
      {"Threads",
       {{"model", ModelName(s.server.model), "What runs a connection."},
        {"rest", Switch(s.server.rest), "On. With --rest=false an idle connection keeps a stack."},
        {"cpu_vps", Number(s.runtime.cpu_vps, 0, kMaxCpuVps), "By default one per available CPU."},
        {"reactor", ReactorName(s.runtime.reactor), "How threads wait for I/O."},
        {"net_vps", Number(s.runtime.net_vps, 0, kMaxCpuVps),
         "Kernel threads that wait for sockets."},
        {"io_vps", Number(s.runtime.io_vps, 0, kMaxCpuVps), "The same for files."},
        {"wait_vps", Number(s.runtime.wait_vps, 0, kMaxCpuVps), "The same for timers."},
        {"spin", Number(s.spin, 0, kMany), "Tries of an operation before its thread waits."}}},
      {"About",
       {{"help", Switch(s.help), "Show this."},
        {"version", Switch(s.version), "Show the version."}}},
  };
}

const Flag* FindFlag(const std::vector<Section>& sections, std::string name) {
  std::replace(name.begin(), name.end(), '-', '_');
  for (const Section& section : sections) {
    for (const Flag& flag : section.flags) {
      if (flag.name == name) return &flag;
    }
  }
  return nullptr;
}

}  // namespace

absl::StatusOr<Settings> ParseFlags(std::span<char* const> arguments) {
  Settings settings;
  const std::vector<Section> sections = Describe(settings);
  for (auto next = arguments.begin(); next != arguments.end();) {
    std::string_view text = *next++;
    if (text == "-h") text = "--help";
    if (!internal::TakePrefix(text, "--")) {
      return absl::InvalidArgumentError(
          Concat("'", text, "' is not a flag",
                 text.starts_with('-') ? "" : " (a folder goes after --root)", "; see --help"));
    }
    const bool has_value = text.find('=') != std::string_view::npos;
    const std::string name(internal::TakeUntil(text, '='));
    const Flag* flag = FindFlag(sections, name);
    if (flag == nullptr)
      return absl::InvalidArgumentError("there is no flag --" + name + "; see --help");
    if (!has_value && flag->value.form.empty()) {
      text = "true";
    } else if (!has_value && next != arguments.end() &&
               !std::string_view(*next).starts_with("--")) {
      text = *next++;
    }
    if (!flag->value.parse(text)) {
      return absl::InvalidArgumentError(Concat("--", name, " takes ", flag->value.expected,
                                               text.empty() ? "" : Concat(", not '", text, "'")));
    }
  }
  return settings;
}

std::string HelpText() {
  constexpr std::size_t kColumn = 28;
  std::string text =
      "Usage: httpd [--root=DIR] [--port=N] [FLAG...]\n\n"
      "An HTTP/1.1 file server and reverse proxy, with a user thread per connection.\n";
  Settings defaults;
  for (const Section& section : Describe(defaults)) {
    Append(text, "\n", section.title, ":\n");
    for (const auto& [name, value, help] : section.flags) {
      std::string start = Concat("  --", name, value.form.empty() ? "" : "=", value.form);
      if (start.size() + 2 > kColumn) Append(text, std::exchange(start, ""), "\n");
      start.resize(kColumn, ' ');
      Append(text, start, help, value.shown.empty() ? "" : " Default: " + value.shown + ".", "\n");
    }
  }
  return text +
         "\nA SIZE is like 4096, 64K or 2G, and a TIME like 500ms, 30s or 2m.\n"
         "SIGTERM and SIGINT stop it once requests in flight are done; a second one, at once.\n"
         "SIGQUIT writes what every thread is doing to standard error.\n";
}

}  // namespace uk::http::program
